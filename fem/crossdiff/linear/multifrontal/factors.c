/* The multifrontal LU factorisation, with rows exchanged among a front's pivots. */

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

/* Four rows of a panel's column. */
static inline Column four(const Vector *panel, int64_t stride, int row, int column) {
  const Vector *v = panel + row / LANES * stride + column;
#if LANES < TILE
  return (Column){v[0][0], v[0][1], v[stride][0], v[stride][1]};
#else
  return *(const Column *)((Given)v + row % LANES);
#endif
}

/* The columns `from` to `to` of a strip. Rows beyond the first `rows` are zero. */
static inline Column *pack(Column *out, Given a, int64_t n, int row, int rows, int from, int to) {
  Column kept = {1, rows > 1, rows > 2, rows > 3};
  for (int j = from; j < to; j++) *out++ = kept * *(const Column *)(a + row + j * n);
  return out;
}

/* U's diagonal is stored as its `inverses`. */
static void store(Front t, Parts p, Given inverses, Column *l, Column *u) {
  for (int64_t i = 0; i < t.k; i++) p.block[i * t.wide + i] = inverses[i];
  for (int row = 0; row < t.k; row += TILE) {
    int rows = rows_from(row, t.k);
    l = pack(l, p.block, t.wide, row, rows, 0, row + rows);
    for (; rows < TILE; rows++) *l++ = (Column){0};
  }
  for (int row = 0; row < t.m; row += TILE)
    for (int j = 0; j < t.k; j++) *l++ = four(p.below, t.wide, row, j);
  for (int row = (t.k - 1) / TILE * TILE; row >= 0; row -= TILE) {
    int rows = rows_from(row, t.k);
    u = pack(u, p.block, t.wide, row, rows, row + rows, t.k);
    for (int j = 0; j < t.m; j += TILE) { /* the diagonal's columns overwrite any too many */
      Column a = four(p.beside, t.wide, j, row), b = four(p.beside, t.wide, j, row + 1);
      Column c = four(p.beside, t.wide, j, row + 2), d = four(p.beside, t.wide, j, row + 3);
      Column even = SHUFFLE(a, b, 0, 4, 2, 6), odd = SHUFFLE(a, b, 1, 5, 3, 7);
      Column even2 = SHUFFLE(c, d, 0, 4, 2, 6), odd2 = SHUFFLE(c, d, 1, 5, 3, 7);
      u[j] = SHUFFLE(even, even2, 0, 1, 4, 5), u[j + 1] = SHUFFLE(odd, odd2, 0, 1, 4, 5);
      u[j + 2] = SHUFFLE(even, even2, 2, 3, 6, 7), u[j + 3] = SHUFFLE(odd, odd2, 2, 3, 6, 7);
    }
    u = pack(u + t.m, p.block, t.wide, row, rows, row, row + rows);
    for (; rows < TILE; rows++) *u++ = (Column){0};
  }
}

/* The rows of a child's update that fall into one vector of its parent's. */
typedef struct {
  Lanes sources, kept;
  int64_t from, to;
} Piece;

static Piece *split(const int *at, int from, int to, Piece *piece) {
  for (int i = from; i < to; piece++) {
    *piece = (Piece){.from = i, .to = at[i] / LANES};
    for (; i < to && at[i] / LANES == piece->to; i++)
      piece->sources[at[i] % LANES] = i - piece->from, piece->kept[at[i] % LANES] = -1;
  }
  return piece;
}

static inline void add(Vector *sum, int64_t stride, Given column, const Piece *p, const Piece *end) {
  for (; p < end; p++) sum[p->to * stride] += spread(column + p->from, p->sources, p->kept);
}

/* `place` has each node's first row among the pivots, or among the later unknowns. */
static void add_child(Front t, Parts p, Vector *update, Front child, Given theirs, int width,
                      const int *place, int *at, Piece *pieces) {
  int pivots = 0;
  for (int node = 0, i = 0; i < child.m; node++) {
    pivots += width * (child.later[node] * width < t.first + t.k);
    for (int field = 0; field < width; field++) at[i++] = place[child.later[node]] + field;
  }
  Piece *later = split(at, 0, pivots, pieces), *end = split(at, pivots, child.m, later);
  for (int64_t j = 0; j < child.m; j++, theirs += child.tall)
    if (j < pivots) {
      add((Vector *)(p.block + (int64_t)at[j] * t.wide), 1, theirs, pieces, later);
      add(p.below + at[j], t.wide, theirs, later, end);
    } else {
      double *row = (double *)(p.beside + (int64_t)(at[j] / LANES) * t.wide) + at[j] % LANES;
      for (int i = 0; i < pivots; i++) row[at[i] * LANES] += theirs[i];
      add(update + (int64_t)at[j] * (t.tall / LANES), 1, theirs, later, end);
    }
}

/* Returns the largest multiplier of a row that could not be a pivot, or infinity if a pivot is zero.
 *
 * `front` holds one front. The updates that wait for their parents lie on two stacks, which grow from
 * the two ends of `stack`: a front reads from one and writes to the other. `waiting` lists them. */
double factor(const Factors *f, Given entries, const int64_t *ends, const int32_t *sources,
              const uint32_t *places, double *front, double *stack, int64_t depth, Piece *pieces,
              int32_t *waiting, int32_t *side, int *place, int *at) {
  const Fronts *fronts = f->fronts;
  int w = fronts->width, height = 0;
  double *bottom = stack, *top = stack + depth, largest = 0;
  for (int64_t s = fronts->count - 1; s >= 0; s--)
    side[s] = fronts->parents[s] >= 0 && !side[fronts->parents[s]];
  for (int64_t s = 0, e = 0, total = ends[fronts->count - 1]; s < fronts->count; s++) {
    Front t = front_at(fronts, s);
    Parts p = parts_of(t, front);
    memset(front, 0, sizeof *front * t.wide * (t.wide + 2 * (int64_t)t.tall));
    for (; e < ends[s]; e++) {
      __builtin_prefetch(entries + sources[e + AHEAD < total ? e + AHEAD : e]);
      front[places[e]] = entries[sources[e]];
    }
    int64_t size = (int64_t)t.tall * t.tall;
    Vector *update = (Vector *)(side[s] ? top -= size : (bottom += size) - size);
    int has_children = height && fronts->parents[waiting[height - 1]] == s;
    if (has_children) {
      memset(update, 0, sizeof *stack * size);
      for (int node = 0; node * w < t.k; node++) place[fronts->firsts[s] + node] = node * w;
      for (int node = 0; node * w < t.m; node++) place[t.later[node]] = node * w;
    }
    while (height && fronts->parents[waiting[height - 1]] == s) {
      Front child = front_at(fronts, waiting[--height]);
      size = (int64_t)child.tall * child.tall;
      Given theirs = side[s] ? bottom -= size : (top += size) - size;
      add_child(t, p, update, child, theirs, w, place, at, pieces);
    }
    waiting[height++] = s;
    /* The stores would wait for memory. */
    for (int64_t i = 0; i < lower(f, s + 1) - lower(f, s) && i < AHEAD; i += 2)
      __builtin_prefetch(lower(f, s) + i, 1), __builtin_prefetch(upper(f, s) + i, 1);
    double multiplier = eliminate(t, p, update, has_children, f->rows + t.first, at, f->local);
    largest = multiplier > largest ? multiplier : largest;
    store(t, p, f->local, lower(f, s), upper(f, s));
  }
  return largest;
}
