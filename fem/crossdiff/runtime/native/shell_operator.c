/* Runs a list of steps as a PETSc shell matrix or preconditioner. PETSc's own functions come as
 * pointers, so that this needs neither its headers nor its path. */

#include <stdint.h>

typedef struct {
  void (*run)(const void *data, const double *x, double *y);
  const void *data;
} Step;

typedef struct {
  int64_t count;
  const Step **steps;
} List;

typedef int (*Getter)(void *object, void *result);
struct {
  Getter matrix_context, preconditioner_context, read, end_reading, write, end_writing;
} petsc;

#define TRY(call) for (int error = (call); error;) return error

int run_list(const List *list, void *in, void *out) {
  double *x, *y;
  TRY(petsc.read(in, &x));
  TRY(petsc.write(out, &y));
  for (int64_t i = 0; i < list->count; i++) list->steps[i]->run(list->steps[i]->data, x, y);
  TRY(petsc.end_reading(in, &x));
  return petsc.end_writing(out, &y);
}

static int run(Getter context, void *owner, void *in, void *out) {
  const List *list;
  TRY(context(owner, &list));
  return run_list(list, in, out);
}

int multiply(void *matrix, void *x, void *y) { return run(petsc.matrix_context, matrix, x, y); }

int precondition(void *pc, void *x, void *y) { return run(petsc.preconditioner_context, pc, x, y); }

typedef struct {
  int64_t count;
  const int64_t *rows;
} Rows;

void copy_rows(const Rows *chosen, const double *x, double *y) {
  for (int64_t i = 0; i < chosen->count; i++) y[chosen->rows[i]] = x[chosen->rows[i]];
}
