// One of Lloyd's steps: each point joins its closest cluster, and the clusters are summed anew.

#include "common.h"

namespace {

using Wide = Lanes<double>;
// The scores of so many points and clusters stay in the registers.
constexpr Index kPoints = 4, kClusters = 2 * Wide::kCount;

// Writes the `closest` cluster of each of the `points`. `images` is [d, k], and `offsets` [k].
void find_closest(const double* const* points, Index d, Index k, const double* images,
                  const double* offsets, Index* closest) {
  Wide::Vector best[kPoints], chosen[kPoints];
  for (Index p = 0; p < kPoints; ++p) {
    chosen[p] = Wide::Vector{};
    best[p] = chosen[p] - kInfinity;
  }
  for (Index c = 0; c < k; c += kClusters) {
    Wide::Vector scores[kPoints][2] = {};
    for (Index i = 0; i < d; ++i) {
      const double* image = images + i * k + c;
      for (Index p = 0; p < kPoints; ++p) {
        scores[p][0] += points[p][i] * Wide::load(image);
        scores[p][1] += points[p][i] * Wide::load(image + Wide::kCount);
      }
    }
    for (Index half = 0; half < 2; ++half) {
      const Index start = c + half * Wide::kCount;
      const Wide::Vector numbers = Wide::Vector{0, 1, 2, 3} + double(start);
      for (Index p = 0; p < kPoints; ++p) {
        const Wide::Vector score = 2 * scores[p][half] - Wide::load(offsets + start);
        chosen[p] = score > best[p] ? numbers : chosen[p];
        best[p] = score > best[p] ? score : best[p];
      }
    }
  }
  for (Index p = 0; p < kPoints; ++p) {
    const double top = std::max({best[p][0], best[p][1], best[p][2], best[p][3]});
    double first = k;
    for (Index lane = 0; lane < Wide::kCount; ++lane) {
      first = std::min(first, best[p][lane] == top ? chosen[p][lane] : k);
    }
    closest[p] = first;
  }
}

}  // namespace

// A point x is closest to the cluster with the highest 2 x · image - offset. `images` is
// [graphs, k, d]. Each graph's points are summed in `runs` runs, into `sums` [graphs, runs, k, d +
// 1], whose last column is the mass.
LOOP lloyd_step(Index threads, Index graphs, Index runs, Index n, Index d, Index k,
                const double* points, const double* mass, const double* images,
                const double* offsets, Index* labels, double* sums) {
  const Index padded = (k + kClusters - 1) / kClusters * kClusters;
  const Index parts = std::min(graphs * runs, parts_for(graphs * n * d * padded / 4));
  return in_parts(threads, parts, graphs * runs, [&](Index, Index first_run, Index last_run) {
    std::vector<double> by_axis(d * padded), own_offsets(padded, kInfinity);
    for (Index run = first_run; run < last_run; ++run) {
      const Index g = run / runs;
      for (Index c = 0; c < k; ++c) {
        own_offsets[c] = offsets[g * k + c];
        for (Index i = 0; i < d; ++i) by_axis[i * padded + c] = images[(g * k + c) * d + i];
      }
      const Index last = n * (run + 1) / runs;
      for (Index first = n * run / runs; first < last; first += kPoints) {
        const double* rows[kPoints];
        Index closest[kPoints];
        for (Index p = 0; p < kPoints; ++p) rows[p] = points + std::min(first + p, last - 1) * d;
        find_closest(rows, d, padded, by_axis.data(), own_offsets.data(), closest);
        for (Index p = 0; p < std::min(kPoints, last - first); ++p) {
          labels[first + p] = closest[p];
          double *sum = sums + (run * k + closest[p]) * (d + 1), weight = mass[first + p];
#pragma omp simd
          for (Index i = 0; i < d; ++i) sum[i] += weight * rows[p][i];
          sum[d] += weight;
        }
      }
    }
  });
}
