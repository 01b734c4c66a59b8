// Ward's agglomeration of points with masses, by a chain of nearest neighbours (Murtagh 1983).

#include "common.h"

namespace {

class Clusters {
 public:
  // `products` [n, n] holds the points' inner products, and becomes their squared distances.
  Clusters(Index n, double* products, const double* mass, double tie_break)
      : n_(n), distances_(products), tie_break_(tie_break), mass_(mass, mass + n), costs_(n) {
    std::vector<double> lengths(n);
    for (Index a = 0; a < n; ++a) {
      lengths[a] = products[a * n + a];
      barred_.push_back(mass[a] > 0 ? 0 : kInfinity);
      inverse_mass_.push_back(mass[a] > 0 ? 1 / mass[a] : 1);
    }
    for (Index a = 0; a < n; ++a) {
      for (Index b = 0; b < n; ++b) row(a)[b] = lengths[a] + lengths[b] - 2 * row(a)[b];
    }
    known_mergers_.assign(n, 0);
  }

  bool is_alive(Index a) const { return barred_[a] == 0; }
  double cost_to(Index b) const { return costs_[b]; }

  // Returns the cheapest partner of `a`, or -1. Afterwards `cost_to` knows all of its mergers.
  Index nearest(Index a) {
    refresh(a);
    const double *distances = row(a), *inverse = inverse_mass_.data(), *barred = barred_.data();
    // Not infinity, since clang starts the reduction below from the largest finite number anyway.
    constexpr double kNone = std::numeric_limits<double>::max();
    double *costs = costs_.data(), least = kNone;
    const double own_inverse = inverse[a], tie_break = tie_break_;
    const Node own = a, n = n_;
    barred_[a] = kInfinity;
#pragma omp simd reduction(min : least)
    for (Node b = 0; b < n; ++b) {
      costs[b] = (distances[b] + tie_break * (own ^ b)) / (own_inverse + inverse[b]) + barred[b];
      least = costs[b] < least ? costs[b] : least;
    }
    barred_[a] = 0;
    return least < kNone ? std::find(costs, costs + n, least) - costs : -1;
  }

  // The distances to the joint centre follow from the two centres' (Lance and Williams 1967).
  void merge(Index kept, Index absorbed) {
    refresh(kept);
    refresh(absorbed);
    double *own = row(kept), *other = row(absorbed);
    const double share = mass_[absorbed] / (mass_[kept] + mass_[absorbed]);
    const double inside = share * (1 - share) * own[absorbed];
    for (Index b = 0; b < n_; ++b) own[b] += share * (other[b] - own[b]) - inside;
    mass_[kept] += mass_[absorbed];
    inverse_mass_[kept] = 1 / mass_[kept];
    barred_[absorbed] = kInfinity;
    grown_.push_back(kept);
    known_mergers_[kept] = grown_.size();
  }

 private:
  double* row(Index a) { return distances_ + a * n_; }

  // A merger writes only its own row, since a column is slow. Other rows catch up when read.
  void refresh(Index a) {
    for (Index time = known_mergers_[a]; time < Index(grown_.size()); ++time) {
      if (is_alive(grown_[time])) row(a)[grown_[time]] = row(grown_[time])[a];
    }
    known_mergers_[a] = grown_.size();
  }

  Index n_;
  double* distances_;
  double tie_break_;
  std::vector<double> mass_, inverse_mass_, barred_, costs_;
  std::vector<Index> grown_;          // the cluster that each merger left
  std::vector<Index> known_mergers_;  // how many mergers each row knows of
};

void build_tree(Clusters clusters, Index n, Index* parent, double* height) {
  for (Index a = 0; a < n; ++a) {
    parent[a] = a;
    height[a] = clusters.is_alive(a) ? kInfinity : -1;
  }
  // Each cluster of the chain is followed by its cheapest partner, so the costs fall along it.
  std::vector<Index> chain;
  const Index root = std::find(height, height + n, kInfinity) - height;
  while (root < n) {
    if (chain.empty()) chain.push_back(root);
    const Index last = chain.back(), next = clusters.nearest(last);
    if (next < 0) return;
    const Index before = chain.size() > 1 ? chain[chain.size() - 2] : -1;
    const bool is_mutual = before >= 0 && clusters.cost_to(before) <= clusters.cost_to(next);
    // Only rounding can lead back to an earlier link. Merging then keeps the chain from circling.
    const auto link = std::find(chain.begin(), chain.end(), is_mutual ? before : next);
    if (link == chain.end()) {
      chain.push_back(next);
      continue;
    }
    const Index kept = std::min(last, *link), absorbed = std::max(last, *link);
    parent[absorbed] = kept;
    height[absorbed] = clusters.cost_to(*link);
    clusters.merge(kept, absorbed);
    chain.erase(link, chain.end());
  }
}

}  // namespace

// For each point of each graph: whose cluster absorbed its own, and at what cost.
LOOP ward_trees(Index threads, Index graphs, Index n, double* products, const double* mass,
                double tie_break, Index* parent, double* height) {
  const Index parts = std::min(graphs, parts_for(8 * graphs * n * n));
  return in_parts(threads, parts, graphs, [&](Index, Index first, Index last) {
    for (Index g = first; g < last; ++g) {
      build_tree({n, products + g * n * n, mass + g * n, tie_break}, n, parent + g * n,
                 height + g * n);
    }
  });
}
