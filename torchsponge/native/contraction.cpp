// A round of greedy edge contraction: nodes merge with their best friends, and edges are added up.

#include <numeric>

#include "common.h"

namespace {

// Follows `target` from each node to one that points at itself.
void find_roots(const std::vector<Index>& target, Index* roots) {
  std::copy(target.begin(), target.end(), roots);
  for (Index node = 0; node < Index(target.size()); ++node) {
    Index root = node;
    while (roots[root] != root) root = roots[root] = roots[roots[root]];
    roots[node] = root;
  }
}

}  // namespace

// Writes each node's best friend or -1, and the node that it is merged into. The `places` list the
// edges along which nodes may merge, and `scores` says how eager they are.
LOOP choose_mergers(Index, Index edges, const Index* first, const Index* second,
                    const double* weight, Index friendly, const Index* places, const double* scores,
                    Index n, const Index* sizes, const bool* pinned, Index far_larger,
                    Index* friends, Index* roots) {
  return guarded([&] {
    std::vector<double> eagerness(n, -kInfinity);
    std::fill(friends, friends + n, -1);
    const auto offer = [&](Index node, Index other, double score) {
      const bool is_better =
          score > eagerness[node] || (score == eagerness[node] && other > friends[node]);
      if (is_better) eagerness[node] = score, friends[node] = other;
    };
    for (Index i = 0; i < friendly; ++i) {
      offer(first[places[i]], second[places[i]], scores[i]);
      offer(second[places[i]], first[places[i]], scores[i]);
    }

    std::vector<Index> target(n);
    for (Index node = 0; node < n; ++node) {
      const Index other = friends[node] < 0 ? node : friends[node];
      const bool is_mutual = other == node || friends[other] == node;
      const bool is_far_smaller = sizes[other] / far_larger >= sizes[node] && !pinned[node];
      target[node] = (is_mutual ? other < node : is_far_smaller) ? other : node;
      if (is_mutual) eagerness[node] = kInfinity;
    }
    find_roots(target, roots);

    // Of two enemies that would end up together, the less eager waits.
    for (Index edge = 0; edge < edges; ++edge) {
      const Index one = first[edge], other = second[edge];
      if ((roots[one] == roots[other]) & (weight[edge] < 0)) {
        const Index waiting = eagerness[one] < eagerness[other] ? one : other;
        target[waiting] = waiting;
      }
    }
    find_roots(target, roots);
  });
}

// Writes the edges between the `size` groups, sorted by their lower and then their higher end, with
// the weights and counts of parallel edges added up. The counts may be null. Nodes in the group -1
// are left out.
LOOP merge_edges(Index, Index edges, const Index* first, const Index* second, const double* weight,
                 const double* count, const Index* groups, Index size, Index* new_first,
                 Index* new_second, double* new_weight, double* new_count, Index* written) {
  return guarded([&] {
    struct Link {
      Node low, high, edge;
    };
    std::vector<Link> links(edges + 1);
    Index between = 0;
    for (Node edge = 0; edge < edges; ++edge) {
      const Node one = groups[first[edge]], other = groups[second[edge]];
      links[between] = {std::min(one, other), std::max(one, other), edge};
      between += (one != other) & ((one | other) >= 0);
    }
    links.resize(between);

    // Two stable counting sorts, of which the second has the last word.
    std::vector<Link> sorted(between);
    for (const auto end : {&Link::high, &Link::low}) {
      std::vector<Node> starts(size + 1);
      for (const Link& link : links) ++starts[link.*end + 1];
      std::partial_sum(starts.begin(), starts.end(), starts.begin());
      for (const Link& link : links) sorted[starts[link.*end]++] = link;
      links.swap(sorted);
    }

    Index at = -1;
    for (const auto [low, high, edge] : links) {
      if (at < 0 || new_first[at] != low || new_second[at] != high) {
        ++at;
        new_first[at] = low, new_second[at] = high, new_weight[at] = 0;
        if (count) new_count[at] = 0;
      }
      new_weight[at] += weight[edge];
      if (count) new_count[at] += count[edge];
    }
    *written = at + 1;
  });
}
