REFERENCES = {
    "turing-square": {"n": 96, "step": 0.025},
    "turing-line": {"n": 512, "step": 0.025},
    "taxis-square": {"n": 96, "step": 0.02},
}
LADDERS = {}
