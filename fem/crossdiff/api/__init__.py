"""One module for each public function, which reads as the list of its steps."""
