/* The elimination within one front. Most fronts have about eight pivots, and BLAS takes longer to
 * pack such matrices than to multiply them. */

#include <math.h>
#include <string.h>

typedef const double *Given;
typedef double Vector __attribute__((vector_size(8 * LANES), may_alias));
typedef double Unaligned __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t Lanes __attribute__((vector_size(8 * LANES)));
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

/* So many vectors of rows by LANES columns fill three quarters of the registers. */
#define GROUP 3
/* LAPACK takes a block with more pivots than this. */
#define SMALL 32
void (*getrf)(const int *, const int *, double *, const int *, int *, int *);

#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
#define SHUFFLE(a, b, ...) \
  __builtin_shuffle(a, b, (int64_t __attribute__((vector_size(32)))){__VA_ARGS__})
#endif

/* Each lane that is `kept` gets one of the next few numbers. */
INLINE Vector spread(Given numbers, Lanes sources, Lanes kept) {
#ifdef __clang__
  Vector moved;
  for (int i = 0; i < LANES; i++) moved[i] = numbers[sources[i]];
#else
  Vector moved = __builtin_shuffle(*(const Unaligned *)numbers, sources);
#endif
  return (Vector)((Lanes)moved & kept);
}

typedef struct {
  double *block;
  Vector *below, *beside;
} Parts;

/* As `place_in` lays them out. */
static inline Parts parts_of(Front t, double *front) {
  Vector *below = (Vector *)(front + (int64_t)t.wide * t.wide);
  return (Parts){front, below, below + (int64_t)t.wide * (t.tall / LANES)};
}

/* Takes the first `depth` columns of `count` strips, times b, whose entries lie so many apart. */
INLINE void subtract(Vector sums[GROUP][LANES], int count, const Vector *strips, int64_t wide,
                     int depth, Given b, int64_t down, int64_t across) {
  for (int p = 0; p < depth; p++, b += down)
    UNROLLED for (int j = 0; j < LANES; j++)
      UNROLLED for (int g = 0; g < count; g++) sums[g][j] -= strips[g * wide + p] * b[j * across];
}

#define EACH UNROLLED for (int j = 0; j < LANES; j++) UNROLLED for (int g = 0; g < count; g++)

/* Divides `count` strips from the right by the upper triangle of b. Its diagonal is one, or has
 * these `inverses`. */
INLINE void divide(int count, Vector *strips, int64_t wide, Given b, int64_t down, int64_t across,
                   Given inverses) {
  for (int64_t c = 0; c < wide; c += LANES) {
    Vector x[GROUP][LANES];
    EACH x[g][j] = strips[g * wide + c + j];
    subtract(x, count, strips, wide, c, b + c * across, down, across);
    EACH {
      UNROLLED for (int i = 0; i < j; i++) x[g][j] -= x[g][i] * b[(c + i) * down + (c + j) * across];
      strips[g * wide + c + j] = inverses ? x[g][j] *= inverses[c + j] : x[g][j];
    }
  }
}

/* `count` strips of L, and their rows of the update. */
INLINE void finish_rows(int count, Front t, Parts p, int64_t strip, Given inverses, Vector *update,
                        int adds) {
  int64_t strips = t.tall / LANES;
  Vector *l = p.below + strip * t.wide;
  divide(count, l, t.wide, p.block, 1, t.wide, inverses);
  for (int64_t c = 0; c < strips; c++) {
    Vector sums[GROUP][LANES], *out = update + c * t.tall + strip;
    if (adds) { EACH sums[g][j] = out[j * strips + g]; }
    else { EACH sums[g][j] = (Vector){0}; }
    subtract(sums, count, l, t.wide, t.k, (Given)(p.beside + c * t.wide), LANES, 1);
    EACH out[j * strips + g] = sums[g][j];
  }
}

/* As LAPACK's dgetrf. */
static void factor_block(int k, int wide, double *a, int *exchanged) {
  int info;
  if (k > SMALL) return getrf(&k, &k, a, &wide, exchanged, &info);
  Lanes numbers;
  for (int i = 0; i < LANES; i++) numbers[i] = i;
  for (int j = 0; j < k; j++) {
    double *column = a + j * wide;
    int best = j;
    for (int i = j + 1; i < k; i++) best = fabs(column[i]) > fabs(column[best]) ? i : best;
    exchanged[j] = best + 1;
    for (int c = 0; best != j && c < k; c++) {
      double kept = a[j + c * wide];
      a[j + c * wide] = a[best + c * wide], a[best + c * wide] = kept;
    }
    double inverse = 1 / column[j];
    for (int row = wide - LANES; row + LANES > j + 1; row -= LANES) {
      Vector *own = (Vector *)(column + row);
      Lanes is_below = numbers + row > j;
      Vector l = (Vector)((Lanes)(*own * inverse) & is_below);
      *own = (Vector)((Lanes)l | ((Lanes)*own & ~is_below));
      for (int c = j + 1; c < k; c++) *(Vector *)(a + c * wide + row) -= l * a[j + c * wide];
    }
  }
}

/* Returns as `factor` does. The update is overwritten, unless this `adds` to it. */
static double eliminate(Front t, Parts p, Vector *update, int adds, int *rows, int *exchanged,
                        double *inverses) {
  int64_t strips = t.tall / LANES, strip;
  factor_block(t.k, t.wide, p.block, exchanged);
  double largest = 0;
  for (int64_t i = 0; i < t.wide; i++) {
    inverses[i] = i < t.k ? 1 / p.block[i * t.wide + i] : 0;
    if (!isfinite(inverses[i])) largest = INFINITY;
  }
  for (int i = 0; i < t.k; i++) rows[i] = i;
  for (int i = 0; i < t.k; i++) {
    int other = exchanged[i] - 1, row = rows[i];
    rows[i] = rows[other], rows[other] = row;
    for (strip = 0; other != i && strip < strips; strip++) {
      Vector *u = p.beside + strip * t.wide, kept = u[i];
      u[i] = u[other], u[other] = kept;
    }
  }
#define BY_GROUPS(call, ...)                                                  \
  for (strip = 0; strip + GROUP <= strips; strip += GROUP) call(GROUP, __VA_ARGS__); \
  if (strips - strip == 2) call(2, __VA_ARGS__);                              \
  if (strips - strip == 1) call(1, __VA_ARGS__);
  BY_GROUPS(divide, p.beside + strip * t.wide, t.wide, p.block, t.wide, 1, 0)
  BY_GROUPS(finish_rows, t, p, strip, inverses, update, adds)
  Lanes most = {0}; /* the bits of positive numbers are in their order */
  for (const Vector *l = p.below; l < p.beside; l++) {
    Lanes size = (Lanes)*l & INT64_MAX, is_more = size > most;
    most = (size & is_more) | (most & ~is_more);
  }
  for (int i = 0; i < LANES; i++) largest = fmax(largest, ((Vector)most)[i]);
  return largest;
}
