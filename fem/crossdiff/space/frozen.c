/* The passes of the preconditioners. N and REAL are defined in front.
 * Its grids hold one species after another, `stride` numbers apart. */

/* Solves A X = B in place of B, with row pivoting. */
static inline void divide(double A[N][N], double B[N][N]) {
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

/* out[a][b][i] = (λ_i D + C)⁻¹, where mean = (D, C). */
void invert_modes(int64_t count, const double *lambda, const double *mean, REAL *restrict out) {
  for (int64_t i = 0; i < count; i++) {
    double A[N][N], B[N][N];
    for (int a = 0; a < N; a++)
      for (int b = 0; b < N; b++)
        A[a][b] = lambda[i] * mean[N * a + b] + mean[N * (N + a) + b], B[a][b] = a == b;
    divide(A, B);
    for (int a = 0; a < N; a++)
      for (int b = 0; b < N; b++) out[(N * a + b) * count + i] = B[a][b];
  }
}

/* out[i] = (λ D_i + C)⁻¹ target: what turns the frozen diffusion into that of node i. */
void fill_corrections(int64_t count, const double *blocks, const double *mean,
                      const double *target, double lambda, REAL *restrict out) {
  for (int64_t i = 0; i < count; i++) {
    double A[N][N], B[N][N];
    for (int a = 0; a < N; a++)
      for (int b = 0; b < N; b++) {
        A[a][b] = lambda * blocks[N * (2 * N * i + a) + b] + mean[N * (N + a) + b];
        B[a][b] = target[N * a + b];
      }
    divide(A, B);
    for (int a = 0; a < N; a++)
      for (int b = 0; b < N; b++) out[N * (N * i + a) + b] = B[a][b];
  }
}

void to_grid(int64_t count, int64_t stride, const int32_t *places, const double *x, double scale,
             REAL *restrict grid) {
  for (int64_t i = 0; i < count; i++)
    for (int a = 0; a < N; a++) grid[a * stride + places[i]] = scale * x[N * i + a];
}

void mix_modes(int64_t count, const REAL *inverses, const REAL *modes, REAL *restrict out) {
  for (int a = 0; a < N; a++)
    for (int64_t i = 0; i < count; i++) {
      REAL sum = 0;
      for (int b = 0; b < N; b++) sum += inverses[(N * a + b) * count + i] * modes[b * count + i];
      out[a * count + i] = sum;
    }
}

void from_grid(int64_t count, int64_t stride, const int32_t *places, const REAL *grid,
               const REAL *corrections, double *restrict x) {
  for (int64_t i = 0; i < count; i++)
    for (int a = 0; a < N; a++) {
      double sum = 0;
      for (int b = 0; b < N; b++)
        sum += corrections[N * (N * i + a) + b] * grid[b * stride + places[i]];
      x[N * i + a] = sum;
    }
}

/* A matrix with at most four entries a row, applied along the middle axis of (before, n, after). */
void sparse_along(int64_t before, int64_t n, int64_t after, const int32_t *columns,
                  const REAL *entries, const REAL *in, REAL *restrict out) {
  for (int64_t b = 0; b < before; b++, in += n * after, out += n * after)
    for (int64_t row = 0; row < n; row++) {
      const int32_t *c = columns + 4 * row;
      const REAL *e = entries + 4 * row;
      if (after == 1)
        out[row] = (e[0] * in[c[0]] + e[1] * in[c[1]]) + (e[2] * in[c[2]] + e[3] * in[c[3]]);
      else
        for (int64_t a = 0; a < after; a++)
          out[row * after + a] = e[0] * in[c[0] * after + a] + e[1] * in[c[1] * after + a] +
                                 e[2] * in[c[2] * after + a] + e[3] * in[c[3] * after + a];
    }
}
