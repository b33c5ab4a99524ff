/* The N×N matrices that couple the species. N, REAL and LANES are defined in front. */

#include <math.h>
#include <stdint.h>

typedef double Block[N][N];

#define EACH(i, count) for (int64_t i = 0; i < (count); i++)
#define INLINE static inline __attribute__((always_inline))

/* Solves A X = B in place of B, with row pivoting. */
INLINE void divide(Block A, Block B) {
  for (int c = 0; c < N; c++) {
    int best = c;
    for (int r = c + 1; r < N; r++)
      if (fabs(A[r][c]) > fabs(A[best][c])) best = r;
    for (int k = 0; best != c && k < N; k++) {
      double a = A[c][k], b = B[c][k];
      A[c][k] = A[best][k], B[c][k] = B[best][k], A[best][k] = a, B[best][k] = b;
    }
    const double inverse = 1 / A[c][c];
    for (int k = 0; k < N; k++) A[c][k] *= inverse, B[c][k] *= inverse;
    for (int r = 0; r < N; r++) {
      const double factor = r == c ? 0 : A[r][c];
      for (int k = 0; k < N; k++) A[r][k] -= factor * A[c][k], B[r][k] -= factor * B[c][k];
    }
  }
}

/* out += sign · left · right */
INLINE void add_product(Block out, double sign, const Block left, const Block right) {
  EACH(a, N) EACH(b, N) EACH(c, N) out[a][b] += sign * left[a][c] * right[c][b];
}

INLINE void add_image(double *out, double sign, const Block matrix, const double *vector) {
  EACH(a, N) EACH(b, N) out[a] += sign * matrix[a][b] * vector[b];
}

INLINE void invert(Block matrix, Block inverse) {
  EACH(a, N) EACH(b, N) inverse[a][b] = a == b;
  divide(matrix, inverse);
}
