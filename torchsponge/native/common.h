// What all loops share. They take plain arrays in row-major order, and keep no state.
// loops.py has checked every shape and index.

#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <new>
#include <vector>

// gcc's OpenMP is the one that torch has loaded. clang brings a second, and the two sets of waiting
// threads make a run several times slower than one thread would.
#if defined(_OPENMP) && !defined(__clang__)
#define USES_OPENMP
#endif

// Every exported loop takes the number of threads first, and returns false if memory ran out.
#define LOOP extern "C" bool

using Index = std::int64_t;
using Node = std::int32_t;

constexpr double kInfinity = std::numeric_limits<double>::infinity();

template <typename Work>
bool guarded(Work work) {
  try {
    work();
    return true;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

// Cuts `count` items into `parts` runs, and calls work(part, first, last) for each. The runs do not
// depend on the number of threads, so neither do sums that are taken run by run.
template <typename Work>
bool in_parts([[maybe_unused]] Index threads, Index parts, Index count, Work work) {
  std::atomic<bool> had_memory{true};
#ifdef USES_OPENMP
#pragma omp parallel for num_threads(threads) schedule(dynamic) if (parts > 1)
#endif
  for (Index part = 0; part < parts; ++part) {
    if (!guarded([&] { work(part, count * part / parts, count * (part + 1) / parts); })) {
      had_memory = false;
    }
  }
  return had_memory;
}

// The number of runs for so many simple steps. A shorter run would not repay waking a thread.
inline Index parts_for(Index steps) { return std::clamp<Index>(steps >> 16, 1, 64); }

// The same for the rows of a CSR matrix, in runs of about equal work however uneven the degrees
// are.
template <typename Work>
bool by_rows(Index threads, Index steps_per_entry, Index n, const Node* offsets, Work work) {
  constexpr Index kEntriesPerRow = 4;  // what starting a row costs
  const auto row_at = [&](Index position) {
    const auto is_before = [&](const Node& offset) {
      return offset + kEntriesPerRow * (&offset - offsets) < position;
    };
    return std::partition_point(offsets, offsets + n, is_before) - offsets;
  };
  const Index total = offsets[n] + kEntriesPerRow * n;
  return in_parts(threads, parts_for(steps_per_entry * total), total,
                  [&](Index, Index first, Index last) { work(row_at(first), row_at(last)); });
}

// 32 bytes of numbers, which are added and multiplied at once.
template <typename Real>
struct Lanes {
  typedef Real Vector __attribute__((vector_size(32)));
  typedef Real Unaligned __attribute__((vector_size(32), aligned(sizeof(Real)), may_alias));
  static constexpr Index kCount = 32 / sizeof(Real);

  static Vector load(const Real* from) { return *reinterpret_cast<const Unaligned*>(from); }
  static void store(Vector vector, Real* to) { *reinterpret_cast<Unaligned*>(to) = vector; }
};
