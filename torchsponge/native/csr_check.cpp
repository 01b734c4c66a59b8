// The check that CSR arrays are a symmetric matrix in canonical form, in one pass and without a
// sort.

#include "common.h"

namespace {

// A hash of an unordered pair of nodes and its weight.
template <typename Real>
std::uint64_t fingerprint(Node row, Node column, Real weight) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &weight, sizeof(weight));
  const std::uint64_t low = std::uint32_t(std::min(row, column));
  const std::uint64_t high = std::uint32_t(std::max(row, column));
  std::uint64_t mixed = (low << 32 | high) * 0x2545F4914F6CDD1D ^ bits;
  mixed = (mixed ^ mixed >> 29) * 0x2545F4914F6CDD1D;
  return (mixed ^ mixed >> 29) * 0x3C6EF372FE94F82B;
}

template <typename Real>
bool check(Index threads, Index n, const Node* offsets, const Node* columns, const Real* values,
           bool* is_canonical) {
  std::atomic<std::uint64_t> checksum{0};  // Mirrored entries cancel in it.
  std::atomic<bool> is_sound{true};
  by_rows(threads, 4, n, offsets, [&](Index first, Index last) {
    std::uint64_t sum = 0;
    bool has_fault = false;
    for (Node row = first; row < last; ++row) {
      Node previous = -1;
      for (Index at = offsets[row]; at < offsets[row + 1]; ++at) {
        const Node column = columns[at];
        has_fault |= (column <= previous) | (column == row);
        has_fault |= (values[at] == 0) | !std::isfinite(values[at]);
        const std::uint64_t hash = fingerprint(row, column, values[at]);
        sum += column > row ? hash : -hash;
        previous = column;
      }
    }
    checksum += sum;
    if (has_fault) is_sound = false;
  });
  *is_canonical = is_sound && checksum == 0;
  return true;
}

}  // namespace

// Canonical entries are sorted, distinct, finite, not zero, and off the diagonal.
LOOP check_canonical(Index threads, Index n, const Node* offsets, const Node* columns,
                     const void* values, Index is_double, bool* is_canonical) {
  if (is_double) {
    return check(threads, n, offsets, columns, static_cast<const double*>(values), is_canonical);
  }
  return check(threads, n, offsets, columns, static_cast<const float*>(values), is_canonical);
}
