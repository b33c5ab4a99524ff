/* A front is a dense matrix of k pivots and the m later unknowns that they touch; n = k + m.
 * Fronts are numbered in postorder. */

#include <stdint.h>

typedef struct {
  int64_t count, width;
  const int32_t *firsts, *parents; /* by front: its first node, and the front that it updates */
  const int64_t *lists;            /* by front: its start in `later` */
  int32_t *later;
} Fronts;

typedef struct {
  int first, k, m, n;
  const int32_t *later;
} Front;

static inline Front front_at(const Fronts *f, int64_t s) {
  int k = f->width * (f->firsts[s + 1] - f->firsts[s]);
  int m = f->width * (f->lists[s + 1] - f->lists[s]);
  return (Front){f->width * f->firsts[s], k, m, k + m, f->later + f->lists[s]};
}
