/* The pass of `exchange.py`. REAL is defined in front. MPI's functions come as pointers, and take
 * only pointers, so that this suits any MPI without its headers. */

#include <stdlib.h>

typedef struct {
  int64_t count;
  const int64_t *places;
  REAL *buffer;
} Side;

typedef struct {
  int (*start)(void *request), (*wait)(void *request, void *status);
  void *status;
  int64_t messages;
  void *const *requests;
  const Side *sent, *received;
  REAL *array;
} Exchange;

void exchange(const Exchange *e, const double *x, double *y) {
  EACH(i, e->sent->count) e->sent->buffer[i] = e->array[e->sent->places[i]];
  EACH(m, e->messages) if (e->start(e->requests[m])) abort();
  EACH(m, e->messages) if (e->wait(e->requests[m], e->status)) abort();
  EACH(i, e->received->count) e->array[e->received->places[i]] = e->received->buffer[i];
}
