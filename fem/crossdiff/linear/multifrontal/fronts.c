/* Which nodes are eliminated together, and where their factors lie. A graph's rows are given by
 * `starts` and `columns`, are symmetric, and are numbered in the order of elimination. */

#include <stdint.h>
#include <stdlib.h>

/* A front joins its parent if at most this share of the joint factor is then stored zeros, or if
 * they have no more pivots than this between them. */
#define ZEROS 0.1
#define FEW 8

/* For each node: its `parent` in the elimination tree, the count of later nodes in its factor, and
 * the last node of its front. `mark`, `pivots` and `zeros` are work space. */
void group(int64_t n, int64_t width, const int32_t *starts, const int32_t *columns, int32_t *parent,
           int32_t *later, int32_t *top, int32_t *mark, double *pivots, double *zeros) {
  for (int32_t i = 0; i < n; i++) {
    parent[i] = -1, mark[i] = i, later[i] = 0, pivots[i] = 1, zeros[i] = 0;
    for (int32_t e = starts[i]; e < starts[i + 1]; e++)
      for (int32_t j = columns[e]; j < i && mark[j] != i; j = parent[j]) {
        if (parent[j] < 0) parent[j] = i;
        mark[j] = i, later[j]++;
      }
  }
  for (int32_t i = 0; i < n; i++) {
    int32_t p = parent[top[i] = i];
    if (p < 0) continue;
    double k = pivots[i] + pivots[p];
    double added = zeros[i] + zeros[p] + pivots[i] * (pivots[p] + later[p] - later[i]);
    if (added <= ZEROS * k * (k / 2 + later[p]) || k * width <= FEW)
      top[i] = p, pivots[p] = k, zeros[p] = added;
  }
  for (int64_t i = n - 1; i >= 0; i--) top[i] = top[top[i]];
}

/* Numbers a forest so that each subtree ends with its root. Parents come after their children. */
void postorder(int64_t n, const int32_t *parent, int32_t *number, int32_t *size) {
  for (int32_t i = 0; i < n; i++) size[i] = 1;
  for (int32_t i = 0; i < n; i++)
    if (parent[i] >= 0) size[parent[i]] += size[i];
  for (int32_t i = n - 1, unused = n; i >= 0; i--) {
    int32_t *end = parent[i] < 0 ? &unused : &size[parent[i]];
    number[i] = *end - 1, *end -= size[i], size[i] = number[i];
  }
}

static int ascending(const void *a, const void *b) { return *(int32_t *)a - *(int32_t *)b; }

/* Each front's later nodes: those of its own rows and of its children, which a stack holds. */
void list_later(const Fronts *f, const int32_t *starts, const int32_t *columns, int32_t *mark,
                int32_t *stack) {
  for (int32_t s = 0, height = 0; s < f->count; s++) {
    int32_t *list = f->later + f->lists[s], count = 0, end = f->firsts[s + 1];
#define ADD(node) if (node >= end && mark[node] != s + 1) mark[node] = s + 1, list[count++] = node
    for (int32_t e = starts[f->firsts[s]]; e < starts[end]; e++) ADD(columns[e]);
    while (height && f->parents[stack[height - 1]] == s)
      for (int64_t c = stack[--height], e = f->lists[c]; e < f->lists[c + 1]; e++) ADD(f->later[e]);
    qsort(list, count, sizeof *list, ascending);
    stack[height++] = s;
  }
}

/* Lists the matrix's entries by the front that takes them, with their places in it. `ends` comes
 * with the start of each list; without `places`, it only counts. `number` is by node, and `front` by that number. */
void place_entries(const Fronts *f, int64_t rows, const int32_t *starts, const int32_t *columns,
                   const int32_t *number, const int32_t *front, int64_t *ends, int32_t *sources,
                   uint32_t *places) {
  int32_t w = f->width;
  for (int32_t row = 0; row < rows; row++)
    for (int32_t e = starts[row]; e < starts[row + 1]; e++) {
      int32_t i = number[row / w], j = number[columns[e] / w], last = i > j ? i : j;
      int32_t s = front[i + j - last];
      int64_t listed = ends[s]++;
      if (!places) continue;
      Front at = front_at(f, s);
      int64_t a = w * i + row % w - at.first, b = w * j + columns[e] % w - at.first;
      if (last >= f->firsts[s + 1]) {
        const int32_t *found = bsearch(&last, at.later, at.m / w, sizeof last, ascending);
        *(i > j ? &a : &b) += at.first + at.k + w * (found - at.later - last);
      }
      sources[listed] = e, places[listed] = place_in(at, a, b);
    }
}
