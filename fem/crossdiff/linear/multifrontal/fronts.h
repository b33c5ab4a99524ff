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
  int wide, tall; /* k and m, padded */
  const int32_t *later;
} Front;

static inline int padded(int count) { return (count + PADDING - 1) / PADDING * PADDING; }

static inline Front front_at(const Fronts *f, int64_t s) {
  int k = f->width * (f->firsts[s + 1] - f->firsts[s]);
  int m = f->width * (f->lists[s + 1] - f->lists[s]);
  return (Front){f->width * f->firsts[s], k, m, k + m, padded(k), padded(m), f->later + f->lists[s]};
}

/* A front is kept as the block of its pivots, by columns; the panel below that; and the transpose of
 * the panel beside it. A panel is a list of strips, each of LANES rows, and a strip a list of its
 * columns. The rest of the front is its update, which is kept apart, by columns. */
static inline int64_t place_in(Front t, int64_t row, int64_t column) {
  if (row < t.k && column < t.k) return row + column * t.wide;
  int64_t pivot = row < t.k ? row : column, later = row + column - pivot - t.k;
  return (t.wide + (row < t.k) * t.tall + later / LANES * LANES) * t.wide + pivot * LANES + later % LANES;
}
