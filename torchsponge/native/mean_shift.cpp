// The neighbourhoods of a step of mean shift, by bisection.

#include "common.h"

// For each of the graphs' points, the cosine above which its neighbours have the `wanted` mass.
LOOP neighbourhood_edges(Index threads, Index graphs, Index n, const double* cosines,
                         const double* mass, const double* wanted, Index bisections,
                         double* edges) {
  const Index points = graphs * n, parts = parts_for(points * n * bisections / 4);
  return in_parts(threads, parts, points, [&](Index, Index first, Index last) {
    using Wide = Lanes<double>;
    constexpr Index kStride = 4 * Wide::kCount;
    for (Index point = first; point < last; ++point) {
      const double *row = cosines + point * n, *masses = mass + point / n * n;
      double edge = 0, step = 1;
      for (Index round = 0; round < bisections; ++round) {
        Wide::Vector sums[4] = {}, none = {};  // Several, so that no addition waits for another.
        Index other = 0;
        for (; other + kStride <= n; other += kStride) {
          for (Index i = 0; i < 4; ++i) {
            const Index at = other + i * Wide::kCount;
            sums[i] += Wide::load(row + at) > edge ? Wide::load(masses + at) : none;
          }
        }
        const Wide::Vector sum = sums[0] + sums[1] + sums[2] + sums[3];
        double held = sum[0] + sum[1] + sum[2] + sum[3];
        for (; other < n; ++other) held += row[other] > edge ? masses[other] : 0;
        step /= 2;
        edge += step * ((held > wanted[point / n]) - (held < wanted[point / n]));
      }
      edges[point] = edge;
    }
  });
}
