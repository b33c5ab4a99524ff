/* From the nodes to the grid of a preconditioner, and back with the local correction.
 * A grid holds one species after another, `stride` numbers apart. */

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
