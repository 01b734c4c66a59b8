// The coarsening of a level: nodes are grouped with close friends, and each group becomes one node.

#include <numeric>

#include "level.h"

// Each node joins its closest friend among those with the same fence. Closeness is what the two
// would add to the objective, times the friend's `luck` over its degree, so that hubs don't swallow
// everything at once. Groups are numbered from 0.
LOOP group_friends(Index threads, Index n, const Node* offsets, const Node* columns,
                   const float* weights, const float* volumes, const Index* fences,
                   const float* luck, Index* groups) {
  bool had_memory = true;
  return guarded([&] {
           const Level level{n, offsets, columns, weights, volumes};
           std::vector<float> appeal(n);
           std::vector<Node> friends(n), roots(n);
           had_memory &= level.in_runs(threads, [&](Index first, Index last) {
             for (Index node = first; node < last; ++node) {
               float degree = 0;
               level.each_neighbour(node, [&](Node other, float weight) {
                 degree += weight * ((weight > 0) & (fences[other] == fences[node]));
               });
               appeal[node] = degree > 0 ? luck[node] / degree : 0;
             }
           });
           had_memory &= level.in_runs(threads, [&](Index first, Index last) {
             for (Index node = first; node < last; ++node) {
               const float a = volumes[2 * node], b = volumes[2 * node + 1];
               float closest = 0;
               Node chosen = node;
               level.each_neighbour(node, [&](Node other, float weight) {
                 const float gain = weight - a * volumes[2 * other] + b * volumes[2 * other + 1];
                 const float closeness =
                     gain * appeal[other] * ((weight > 0) & (fences[other] == fences[node]));
                 if (closeness > closest) closest = closeness, chosen = other;
               });
               friends[node] = chosen;
             }
           });

           std::iota(roots.begin(), roots.end(), 0);
           const auto root_of = [&](Node node) {
             while (roots[node] != node) node = roots[node] = roots[roots[node]];
             return node;
           };
           for (Node node = 0; node < n; ++node) {
             const Node own = root_of(node), other = root_of(friends[node]);
             roots[std::max(own, other)] = std::min(own, other);
           }
           Index count = 0;
           for (Node node = 0; node < n; ++node) {
             groups[node] = roots[node] == node ? count++ : groups[root_of(node)];
           }
         }) &&
         had_memory;
}

// Writes the CSR matrix of the total weights between the `count` groups. Its columns are not
// sorted.
LOOP contract_groups(Index, Index n, const Node* offsets, const Node* columns, const float* weights,
                     const Index* groups, Index count, Node* new_offsets, Node* new_columns,
                     float* new_weights) {
  return guarded([&] {
    const Level level{n, offsets, columns, weights, nullptr};
    const std::vector<Node> group_of(groups, groups + n);
    std::vector<Node> first_member(count, -1), next_member(n);
    for (Node node = n - 1; node >= 0; --node) {
      next_member[node] = first_member[groups[node]];
      first_member[groups[node]] = node;
    }
    Tally totals(count);
    Node written = new_offsets[0] = 0;
    for (Node group = 0; group < count; ++group) {
      for (Node node = first_member[group]; node >= 0; node = next_member[node]) {
        level.each_neighbour(node, [&](Node other, float w) { totals.add(group_of[other], w); });
      }
      totals.drain([&](Node other, float total) {
        if (other != group) new_columns[written] = other, new_weights[written++] = total;
      });
      new_offsets[group + 1] = written;
    }
  });
}
