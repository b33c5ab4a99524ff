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

typedef struct {
  int64_t count, stride;
  const int32_t *places;
  const double *scale;
  const REAL *corrections;
  REAL *values;
} Grid;

void to_grid(const Grid *grid, const double *restrict x, double *y) {
  const Grid g = *grid;
  const double scale = *g.scale;
  EACH(i, g.count) EACH(a, N) g.values[a * g.stride + g.places[i]] = scale * x[N * i + a];
}

void from_grid(const Grid *grid, const double *x, double *restrict y) {
  const Grid g = *grid;
  EACH(i, g.count) EACH(a, N) {
    double sum = 0;
    EACH(b, N) sum += g.corrections[N * (N * i + a) + b] * g.values[b * g.stride + g.places[i]];
    y[N * i + a] = sum;
  }
}
