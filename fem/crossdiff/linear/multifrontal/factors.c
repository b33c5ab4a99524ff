/* The multifrontal LU factorisation, with rows exchanged among a front's pivots, and its solves.
 *
 * A solve waits for memory, so the factors are stored in the order in which it reads them: L by
 * ascending fronts, then U by descending ones, in strips of four rows. A strip is a list of its
 * columns, and ends with the four that hold its part of the diagonal. */

#include <math.h>
#include <string.h>

typedef const int *Int;
typedef const double *Given;
struct {
  void (*getrf)(Int, Int, double *, Int, int *, int *);
  void (*trsm)(char *, char *, char *, char *, Int, Int, Given, Given, Int, double *, Int);
  void (*gemm)(char *, char *, Int, Int, Int, Given, Given, Int, Given, Int, Given, double *, Int);
} blas;

#define TILE 4
#define AHEAD 256 /* columns that are fetched before they are needed */
typedef double Column __attribute__((vector_size(8 * TILE), aligned(8), may_alias));

typedef struct {
  const Fronts *fronts;
  int64_t size;
  const int32_t *order;   /* the unknown that is eliminated at each place */
  const int64_t *offsets; /* in `values`, of each front's L and then of each U */
  Column *values;
  const int32_t *later;   /* the places of each front's later unknowns */
  int *rows;              /* by front, the row of each pivot */
  double *row_scales, *work, *local;
} Factors;

static inline int rows_from(int row, int end) { return end - row < TILE ? end - row : TILE; }
static inline Column *lower(const Factors *f, int64_t s) { return f->values + f->offsets[s]; }
static inline Column *upper(const Factors *f, int64_t s) {
  return lower(f, 2 * f->fronts->count - 1 - s);
}

/* Each row is divided by its sum of |entry| × unit, so that pivots can be compared. */
void scale(const Factors *f, const int32_t *starts, const int32_t *columns, Given entries,
           Given units, double *scaled) {
  for (int64_t row = 0; row < f->size; row++) {
    double sum = 0;
    for (int32_t e = starts[row]; e < starts[row + 1]; e++)
      sum += fabs(entries[e]) * units[columns[e]];
    double factor = f->row_scales[row] = 1 / sum;
    for (int32_t e = starts[row]; e < starts[row + 1]; e++) scaled[e] = factor * entries[e];
  }
}

/* The columns `from` to `to` of a strip. Rows beyond the first `rows` are zero. */
static inline Column *pack(Column *out, Given a, int64_t n, int row, int rows, int from, int to) {
  Column kept = {1, rows > 1, rows > 2, rows > 3};
  for (int j = from; j < to; j++) *out++ = kept * *(const Column *)(a + row + j * n);
  return out;
}

/* `beside` is the transpose of U12. */
static void store(Front t, Given a, Given beside, Column *l, Column *u) {
  for (int row = 0; row < t.k; row += TILE) {
    int rows = rows_from(row, t.k);
    l = pack(l, a, t.n, row, rows, 0, row + rows);
    for (; rows < TILE; rows++) *l++ = (Column){0};
  }
  for (int row = t.k; row < t.n; row += TILE) l = pack(l, a, t.n, row, rows_from(row, t.n), 0, t.k);
  for (int row = (t.k - 1) / TILE * TILE; row >= 0; row -= TILE) {
    int rows = rows_from(row, t.k);
    Column kept = {1, rows > 1, rows > 2, rows > 3};
    Given b = beside + (int64_t)row * t.m;
    int64_t second = (rows > 1) * t.m, third = (rows > 2) * 2 * t.m, fourth = (rows > 3) * 3 * t.m;
    u = pack(u, a, t.n, row, rows, row + rows, t.k);
    for (int j = 0; j < t.m; j++, b++) *u++ = kept * (Column){*b, b[second], b[third], b[fourth]};
    u = pack(u, a, t.n, row, rows, row, row + rows);
    for (int j = 0; j < rows; j++) u[j - rows][j] = 1 / u[j - rows][j];
    for (; rows < TILE; rows++) *u++ = (Column){0};
  }
}

/* `a` holds one front. The updates that wait for their parents lie on `stack`, and the fronts that
 * they come from in `waiting`. */
void factor(const Factors *f, Given entries, const int64_t *ends, const int32_t *sources,
            const uint32_t *places, double *restrict a, double *restrict stack, int32_t *waiting,
            int *place, int *at) {
  const Fronts *fronts = f->fronts;
  const double one = 1, minus = -1;
  int w = fronts->width, height = 0, info;
  for (int64_t s = 0, e = 0, total = ends[fronts->count - 1]; s < fronts->count; s++) {
    Front t = front_at(fronts, s);
    int k = t.k, m = t.m, n = t.n, *rows = f->rows + t.first;
    memset(a, 0, sizeof *a * ((int64_t)n * n + TILE));
    for (; e < ends[s]; e++) {
      __builtin_prefetch(entries + sources[e + AHEAD < total ? e + AHEAD : e]);
      a[places[e]] = entries[sources[e]];
    }
    for (int node = 0; node * w < k; node++) place[fronts->firsts[s] + node] = node * w;
    for (int node = 0; node * w < m; node++) place[t.later[node]] = k + node * w;
    while (height && fronts->parents[waiting[height - 1]] == s) {
      Front child = front_at(fronts, waiting[--height]);
      Given update = stack -= (int64_t)child.m * child.m;
      for (int node = 0, i = 0; i < child.m; node++)
        for (int field = 0; field < w; field++) at[i++] = place[child.later[node]] + field;
      for (int j = 0; j < child.m; j++, update += child.m) {
        double *column = a + (int64_t)at[j] * n;
#pragma GCC unroll 4
        for (int i = 0; i < child.m; i++) column[at[i]] += update[i];
      }
    }
    double *right = a + (int64_t)k * n, *beside = a + (int64_t)n * n;
    blas.getrf(&k, &k, a, &n, at, &info);
    for (int i = 0; i < k; i++) rows[i] = i;
    for (int i = 0, kept; i < k; i++) kept = rows[i], rows[i] = rows[at[i] - 1], rows[at[i] - 1] = kept;
    if (m) { /* BLAS solves from the right several times faster than from the left */
      for (int64_t i = 0; i < k; i++)
        for (int64_t j = 0; j < m; j++) beside[j + i * m] = right[rows[i] + j * n];
      blas.trsm("R", "L", "T", "U", &m, &k, &one, a, &n, beside, &m);
      blas.trsm("R", "U", "N", "N", &m, &k, &one, a, &n, a + k, &n);
      blas.gemm("N", "T", &m, &m, &k, &minus, a + k, &n, beside, &m, &one, right + k, &n);
      for (int64_t j = 0; j < m; j++, stack += m) memcpy(stack, right + k + j * n, sizeof *a * m);
      waiting[height++] = s;
    }
    store(t, a, beside, lower(f, s), upper(f, s));
  }
}

/* The first `count` columns of a strip, times x. */
static inline Column product(const Column *strip, Given x, int count) {
  Column a = {0}, b = {0}, c = {0}, d = {0};
  int j = 0;
  for (; j + 3 < count; j += 4) {
    __builtin_prefetch(strip + j + AHEAD), __builtin_prefetch(strip + j + AHEAD + 2);
    a += strip[j] * x[j], b += strip[j + 1] * x[j + 1];
    c += strip[j + 2] * x[j + 2], d += strip[j + 3] * x[j + 3];
  }
  __builtin_prefetch(strip + j + AHEAD);
  for (; j < count; j++) a += strip[j] * x[j];
  return a + b + (c + d);
}

/* Takes from x their transpose, times y. */
static inline void subtract_transposed(const Column *strip, Column y, double *x, int count) {
  for (int j = 0; j < count; j++) {
    __builtin_prefetch(strip + j - count - AHEAD);
    Column terms = strip[j] * y;
    x[j] -= terms[0] + terms[1] + (terms[2] + terms[3]);
  }
}

static inline const int32_t *later_of(const Factors *f, Front t) {
  return f->later + f->fronts->width * (t.later - f->fronts->later);
}

/* The front's unknowns side by side in `local`, followed by zeros. */
static inline double *gather(const Factors *f, Front t) {
  const int32_t *later = later_of(f, t);
  double *x = memcpy(f->local, f->work + t.first, sizeof *x * t.k);
  for (int i = 0; i < t.m; i++) x[t.k + i] = f->work[later[i]];
  *(Column *)(x + t.n) = (Column){0};
  return x;
}

static inline void scatter_later(const Factors *f, Front t) {
  const int32_t *later = later_of(f, t);
  for (int i = 0; i < t.m; i++) f->work[later[i]] = f->local[t.k + i];
}

static void solve_lower(const Factors *f, Front t, const Column *l) {
  double *x = f->local, *own = f->work + t.first;
  const int32_t *later = later_of(f, t);
  const int *rows = f->rows + t.first;
  for (int row = 0; row < t.k; l += row + TILE, row += TILE) {
    Column y = -product(l, x, row);
    for (int j = 0; j < TILE; j++) {
      y[j] += row + j < t.k ? own[rows[row + j]] : 0;
      for (int i = j + 1; i < TILE; i++) y[i] -= l[row + j][i] * y[j];
    }
    *(Column *)(x + row) = y;
  }
  memcpy(own, x, sizeof *x * t.k);
  for (int row = 0; row < t.m; l += t.k, row += TILE) {
    Column y = product(l, x, t.k);
    for (int i = 0; i < TILE; i++) f->work[later[row + i]] -= y[i];
  }
}

static void solve_upper(const Factors *f, Front t, const Column *u) {
  double *x = gather(f, t);
  for (int row = (t.k - 1) / TILE * TILE; row >= 0; row -= TILE, u += TILE) {
    int rows = rows_from(row, t.k), beyond = t.n - row - rows;
    Column y = *(Column *)(x + row) - product(u, x + row + rows, beyond);
    u += beyond;
    for (int j = TILE - 1; j >= 0; j--) {
      y[j] *= u[j][j];
      for (int i = 0; i < j; i++) y[i] -= u[j][i] * y[j];
      if (j < rows) f->work[t.first + row + j] = x[row + j] = y[j];
    }
  }
}

/* The transposed solves read each front's strips backwards, from their `end`. */
static void solve_upper_transposed(const Factors *f, Front t, const Column *end) {
  double *x = gather(f, t);
  for (int row = 0; row < t.k; row += TILE) {
    int rows = rows_from(row, t.k), beyond = t.n - row - rows;
    Column y = {0};
    end -= TILE;
    for (int j = 0; j < rows; j++) {
      for (int i = 0; i < j; i++) x[row + j] -= end[j][i] * y[i];
      y[j] = x[row + j] *= end[j][j];
    }
    subtract_transposed(end -= beyond, y, x + row + rows, beyond);
  }
  memcpy(f->work + t.first, x, sizeof *x * t.k);
  scatter_later(f, t);
}

static void solve_lower_transposed(const Factors *f, Front t, const Column *end) {
  double *x = gather(f, t);
  for (int row = t.k + (t.m + TILE - 1) / TILE * TILE - TILE; row >= t.k; row -= TILE)
    subtract_transposed(end -= t.k, *(Column *)(x + row), x, t.k);
  for (int row = (t.k - 1) / TILE * TILE; row >= 0; row -= TILE) {
    int rows = rows_from(row, t.k);
    end -= row + TILE;
    for (int j = rows - 2; j >= 0; j--)
      for (int i = j + 1; i < rows; i++) x[row + j] -= end[row + j][i] * x[row + i];
    subtract_transposed(end, *(Column *)(x + row), x, row);
  }
  for (int i = 0; i < t.k; i++) f->work[t.first + f->rows[t.first + i]] = x[i];
}

void solve(const Factors *f, Given b, double *x, int64_t transposed) {
  for (int64_t i = 0; i < f->size; i++)
    f->work[i] = b[f->order[i]] * (transposed ? 1 : f->row_scales[f->order[i]]);
  for (int64_t s = 0; s < f->fronts->count; s++)
    if (transposed) solve_upper_transposed(f, front_at(f->fronts, s), upper(f, s - 1));
    else solve_lower(f, front_at(f->fronts, s), lower(f, s));
  for (int64_t s = f->fronts->count - 1; s >= 0; s--)
    if (transposed) solve_lower_transposed(f, front_at(f->fronts, s), lower(f, s + 1));
    else solve_upper(f, front_at(f->fronts, s), upper(f, s));
  for (int64_t i = 0; i < f->size; i++)
    x[f->order[i]] = f->work[i] * (transposed ? f->row_scales[f->order[i]] : 1);
}
