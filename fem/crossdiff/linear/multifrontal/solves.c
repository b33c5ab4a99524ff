/* The stored factors, and the solves with them.
 *
 * A solve waits for memory, so the factors are stored in the order in which it reads them: L by
 * ascending fronts, then U by descending ones, in strips of four rows. A strip is a list of its
 * columns, and ends with the four that hold its part of the diagonal. */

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
