/* The step of `exchange.py`. PETSc's functions come as pointers, so that this needs no headers.
 * An MPI handle is an integer or a pointer; either is passed in one register. */

#include <stdint.h>
#include <stdlib.h>

typedef int (*Broadcast)(void *forest, intptr_t unit, const void *roots, void *leaves, intptr_t op);

typedef struct {
  Broadcast begin, end;
  void *forest;
  intptr_t unit, replace;
  void *array;
} Exchange;

void exchange(const Exchange *e, const double *x, double *y) {
  if (e->begin(e->forest, e->unit, e->array, e->array, e->replace)) abort();
  if (e->end(e->forest, e->unit, e->array, e->array, e->replace)) abort();
}
