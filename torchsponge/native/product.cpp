// A step of Chebyshev's recurrence: a sparse product, with its diagonal and a subtraction in one
// pass.

#include "common.h"

namespace {

using Wide = Lanes<float>;
// The rows of the block are fetched so many entries before they are needed.
constexpr Index kAhead = 16;
constexpr Index kSlab = 4 * Wide::kCount;

struct Step {
  const Node *offsets, *columns;
  const float *values, *diagonal, *block, *less;
  Index width, last_entry;
  float* out;

  // Writes some rows in the columns from `left` to `right`, which fill `kVectors` vectors. If they
  // don't quite, the last vector overlaps the one before.
  template <Index kVectors>
  void slab(Index first, Index last, Index left, Index right) const {
    const auto shift = [&](Index v) {
      return v + 1 < kVectors ? left + v * Wide::kCount : right - Wide::kCount;
    };
    for (Index row = first; row < last; ++row) {
      Wide::Vector sums[kVectors] = {};
      for (Index at = offsets[row], end = offsets[row + 1]; at < end; ++at) {
        const float* later = block + columns[std::min(at + kAhead, last_entry)] * width;
        for (Index v = 0; v < kVectors; v += 2) __builtin_prefetch(later + shift(v));
        const float* source = block + columns[at] * width;
        for (Index v = 0; v < kVectors; ++v) sums[v] += values[at] * Wide::load(source + shift(v));
      }
      for (Index v = 0; v < kVectors; ++v) {
        if (diagonal) sums[v] += diagonal[row] * Wide::load(block + row * width + shift(v));
        if (less) sums[v] -= Wide::load(less + row * width + shift(v));
      }
      for (Index v = 0; v < kVectors; ++v) Wide::store(sums[v], out + row * width + shift(v));
    }
  }

  // Narrow slabs of a wide block stay in the cache.
  void rows(Index first, Index last) const {
    const Index slabs = (width + kSlab - 1) / kSlab;
    for (Index number = 0; number < slabs; ++number) {
      const Index left = width * number / slabs, right = width * (number + 1) / slabs;
      const Index vectors = (right - left + Wide::kCount - 1) / Wide::kCount;
      if (vectors == 1) slab<1>(first, last, left, right);
      if (vectors == 2) slab<2>(first, last, left, right);
      if (vectors == 3) slab<3>(first, last, left, right);
      if (vectors == 4) slab<4>(first, last, left, right);
    }
  }
};

}  // namespace

// out = (matrix + diagonal) block - less, for a width of 8 or more. The diagonal and `less` may be
// null, and `out` may be `less`.
LOOP sparse_product(Index threads, Index n, const Node* offsets, const Node* columns,
                    const float* values, const float* diagonal, Index width, const float* block,
                    const float* less, float* out) {
  const Step step{offsets, columns, values, diagonal, block, less, width, offsets[n] - 1, out};
  return by_rows(threads, 4 + width, n, offsets,
                 [&](Index first, Index last) { step.rows(first, last); });
}
