// One level of the multilevel search. Two nodes in one cluster add their weight to the objective,
// less aa' - bb' for their volumes (a, b) and (a', b').

#pragma once

#include "common.h"

struct Level {
  Index n;
  const Node* offsets;  // null for a full matrix, whose diagonal is zero
  const Node* columns;
  const float* weights;
  const float* volumes;  // [n, 2]

  template <typename Visit>
  void each_neighbour(Index node, Visit visit) const {
    if (offsets) {
      for (Index at = offsets[node], end = offsets[node + 1]; at < end; ++at) {
        visit(columns[at], weights[at]);
      }
      return;
    }
    for (Node other = 0; other < n; ++other) {
      if (weights[node * n + other] != 0) visit(other, weights[node * n + other]);
    }
  }

  // Calls work(first, last) for runs of nodes, in parallel.
  template <typename Work>
  bool in_runs(Index threads, Work work) const {
    if (offsets) return by_rows(threads, 4, n, offsets, work);
    return in_parts(threads, parts_for(8 * n * n), n,
                    [&](Index, Index first, Index last) { work(first, last); });
  }
};

// Sums by key, which are cleared in the time that it took to fill them.
class Tally {
 public:
  explicit Tally(Index keys) : sums_(keys), is_listed_(keys), listed_(keys + 1) {}

  void add(Node key, float value) {
    listed_[count_] = key;
    count_ += !is_listed_[key];
    is_listed_[key] = true;
    sums_[key] += value;
  }

  float operator[](Node key) const { return sums_[key]; }

  // Calls visit(key, sum) for each key, and forgets it.
  template <typename Visit>
  void drain(Visit visit) {
    for (Index i = 0; i < count_; ++i) {
      const Node key = listed_[i];
      visit(key, sums_[key]);
      sums_[key] = 0;
      is_listed_[key] = false;
    }
    count_ = 0;
  }

 private:
  std::vector<float> sums_;
  std::vector<Node> is_listed_, listed_;
  Index count_ = 0;
};
