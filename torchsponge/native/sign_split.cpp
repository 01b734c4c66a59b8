// The split of a CSR matrix by sign: the rarer sign's entries are listed, and the other's are
// summed.

#include "common.h"

namespace {

template <typename Real>
bool survey(Index threads, Index n, const Node* offsets, const Real* values, Real rare_sign,
            Node* rare_counts, Real* summary) {
  return by_rows(threads, 2, n, offsets, [&](Index first, Index last) {
    for (Index row = first; row < last; ++row) {
      Node count = 0;
      double twice_common = 0;
      Real least = kInfinity, largest = 0;
      for (Index at = offsets[row]; at < offsets[row + 1]; ++at) {
        const Real turned = rare_sign * values[at], size = std::abs(turned);
        count += turned > 0;
        twice_common += double(size) - turned;  // Without a branch, which signs would mislead.
        least = std::min(least, size);
        largest = std::max(largest, size);
      }
      rare_counts[row] = count;
      summary[row] = twice_common / 2;
      summary[n + row] = least;
      summary[2 * n + row] = largest;
    }
  });
}

template <typename Real>
bool list(Index threads, Index n, const Node* offsets, const Real* values, Real rare_sign,
          const Node* rare_offsets, Index* places) {
  return by_rows(threads, 1, n, offsets, [&](Index first, Index last) {
    Index next = rare_offsets[first];
    // Marks for a word of entries at a time spare a branch for each, which signs would mislead.
    for (Index start = offsets[first]; start < offsets[last]; start += 64) {
      std::uint64_t marks = 0;
      const Index count = std::min<Index>(64, offsets[last] - start);
      for (Index i = 0; i < count; ++i)
        marks |= std::uint64_t(rare_sign * values[start + i] > 0) << i;
      for (; marks && next < rare_offsets[last]; marks &= marks - 1) {
        places[next++] = start + __builtin_ctzll(marks);
      }
    }
  });
}

}  // namespace

// For each row: its entries of the rare sign, and in `summary` [3, n] the total magnitude of the
// other sign, the least magnitude and the largest.
LOOP survey_signs(Index threads, Index n, const Node* offsets, const void* values, Index is_double,
                  double rare_sign, Node* rare_counts, void* summary) {
  if (is_double) {
    return survey(threads, n, offsets, static_cast<const double*>(values), rare_sign, rare_counts,
                  static_cast<double*>(summary));
  }
  return survey(threads, n, offsets, static_cast<const float*>(values), float(rare_sign),
                rare_counts, static_cast<float*>(summary));
}

// The places of the rare sign's entries, whose rows start at the `rare_offsets`.
LOOP list_rare(Index threads, Index n, const Node* offsets, const void* values, Index is_double,
               double rare_sign, const Node* rare_offsets, Index* places) {
  if (is_double) {
    return list(threads, n, offsets, static_cast<const double*>(values), rare_sign, rare_offsets,
                places);
  }
  return list(threads, n, offsets, static_cast<const float*>(values), float(rare_sign),
              rare_offsets, places);
}
