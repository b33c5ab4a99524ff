/* From the nodes to the grid of a preconditioner, and back with the local correction.
 * A grid holds one species after another, `stride` numbers apart. */

/* A bound on the spectral radius, after Collatz and Wielandt, that hardly depends on the units. */
INLINE double radius_squared(const Block E) {
  double powers[4][N], bound = 0;
  EACH(a, N) powers[0][a] = 1;
  EACH(k, 3) EACH(a, N) {
    powers[k + 1][a] = 0;
    EACH(b, N) powers[k + 1][a] += fabs(E[a][b]) * powers[k][b];
  }
  EACH(a, N) if (powers[3][a] > bound * powers[1][a]) bound = powers[3][a] / powers[1][a];
  return bound;
}

/* out[i] = (I + E_i)⁻¹ (λ D_i + C)⁻¹ target. E_i is weakest · (C_i - C), shrunk smoothly to a
 * spectral radius below `cap`. */
void fill_corrections(int64_t count, const Block (*blocks)[2], const Block C, const Block target,
                      const Block weakest, double lambda, double cap, REAL (*restrict out)[N][N]) {
  EACH(i, count) {
    Block A, B, E = {0}, product = {0};
    EACH(a, N) EACH(b, N) B[a][b] = blocks[i][1][a][b] - C[a][b];
    add_product(E, 1, weakest, B);
    const double shrink = cap / sqrt(cap * cap + radius_squared(E));
    EACH(a, N) EACH(b, N) {
      A[a][b] = lambda * blocks[i][0][a][b] + C[a][b];
      E[a][b] = (a == b) + shrink * E[a][b];
      B[a][b] = target[a][b];
    }
    add_product(product, 1, A, E);
    divide(product, B);
    EACH(a, N) EACH(b, N) out[i][a][b] = B[a][b];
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
