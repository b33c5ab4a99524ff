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
  void (*laswp)(Int, double *, Int, Int, Int, Int, Int);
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
  int *exchanges;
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

static void store(Front t, Given a, Column *l, Column *u) {
  for (int row = 0; row < t.k; row += TILE) {
    int rows = rows_from(row, t.k);
    l = pack(l, a, t.n, row, rows, 0, row + rows);
    for (; rows < TILE; rows++) *l++ = (Column){0};
  }
  for (int row = t.k; row < t.n; row += TILE) l = pack(l, a, t.n, row, rows_from(row, t.n), 0, t.k);
  for (int row = (t.k - 1) / TILE * TILE; row >= 0; row -= TILE) {
    int rows = rows_from(row, t.k);
    u = pack(pack(u, a, t.n, row, rows, row + rows, t.n), a, t.n, row, rows, row, row + rows);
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
  int w = fronts->width, height = 0, next = 1, info;
  for (int64_t s = 0, e = 0; s < fronts->count; s++) {
    Front t = front_at(fronts, s);
    int k = t.k, m = t.m, n = t.n, *exchanges = f->exchanges + t.first;
    memset(a, 0, sizeof *a * ((int64_t)n * n + TILE));
    for (; e < ends[s]; e++) a[places[e]] = entries[sources[e]];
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
    double *right = a + (int64_t)k * n;
    blas.getrf(&k, &k, a, &n, exchanges, &info);
    if (m) {
      blas.laswp(&m, right, &n, &next, &k, exchanges, &next);
      blas.trsm("L", "L", "N", "U", &k, &m, &one, a, &n, right, &n);
      blas.trsm("R", "U", "N", "N", &m, &k, &one, a, &n, a + k, &n);
      blas.gemm("N", "N", &m, &m, &k, &minus, a + k, &n, right, &n, &one, right + k, &n);
      for (int64_t j = 0; j < m; j++, stack += m) memcpy(stack, right + k + j * n, sizeof *a * m);
      waiting[height++] = s;
    }
    store(t, a, lower(f, s), upper(f, s));
  }
}

/* The first `count` columns of a strip, times x. */
static inline Column product(const Column *strip, Given x, int count) {
  Column even = {0}, odd = {0};
  for (int j = 0; j + 1 < count; j += 2) {
    __builtin_prefetch(strip + j + AHEAD);
    even += strip[j] * x[j], odd += strip[j + 1] * x[j + 1];
  }
  return count % 2 ? even + odd + strip[count - 1] * x[count - 1] : even + odd;
}

/* Takes from x their transpose, times y. */
static inline void subtract_transposed(const Column *strip, Column y, double *x, int count) {
  for (int j = 0; j < count; j++) {
    Column terms = strip[j] * y;
    x[j] -= terms[0] + terms[1] + (terms[2] + terms[3]);
  }
}

/* The front's unknowns side by side in `local`, followed by zeros. */
static inline double *gather(const Factors *f, Front t) {
  int w = f->fronts->width;
  double *x = f->local;
  for (int i = 0; i < t.k; i++) x[i] = f->work[t.first + i];
  for (int node = 0, i = t.k; i < t.n; node++)
    for (int field = 0; field < w; field++) x[i++] = f->work[w * t.later[node] + field];
  *(Column *)(x + t.n) = (Column){0};
  return x;
}

/* Puts back the pivots, and the later unknowns up to `end`. */
static inline void scatter(const Factors *f, Front t, int end) {
  int w = f->fronts->width;
  for (int i = 0; i < t.k; i++) f->work[t.first + i] = f->local[i];
  for (int node = 0, i = t.k; i < end; node++)
    for (int field = 0; field < w; field++) f->work[w * t.later[node] + field] = f->local[i++];
}

static inline void exchange(const Factors *f, Front t, int j) {
  double kept = f->local[j], *other = f->local + f->exchanges[t.first + j] - 1;
  f->local[j] = *other, *other = kept;
}

static void solve_lower(const Factors *f, Front t, const Column *l) {
  double *x = gather(f, t);
  for (int j = 0; j < t.k; j++) exchange(f, t, j);
  for (int row = 0; row < t.k; l += row + TILE, row += TILE) {
    Column *own = (Column *)(x + row), y = *own - product(l, x, row);
    for (int j = 0; j < TILE; j++)
      for (int i = j + 1; i < TILE; i++) y[i] -= l[row + j][i] * y[j];
    *own = y;
  }
  for (int row = t.k; row < t.n; l += t.k, row += TILE) *(Column *)(x + row) -= product(l, x, t.k);
  scatter(f, t, t.n);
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
    }
    for (int i = 0; i < rows; i++) x[row + i] = y[i];
  }
  scatter(f, t, t.k);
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
  scatter(f, t, t.n);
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
  for (int j = t.k - 1; j >= 0; j--) exchange(f, t, j);
  scatter(f, t, t.k);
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
