// Louvain's local moves (Blondel et al. 2008), one node at a time, with simulated annealing.

#include <numeric>

#include "level.h"

namespace {

// A node may also move to one of so many first clusters, where it has no neighbour.
constexpr Node kOpenToAll = 32;
// A node whose best move loses this many times the heat stays put.
constexpr float kFrozen = 6;

struct Choice {
  float own, best;  // the node's score in its cluster, and in the best of the others
  Node target;
};

class Clustering {
 public:
  Clustering(Level level, const Index* labels, Index capacity)
      : level_(level), labels_(labels, labels + level.n), sizes_(capacity), volumes_(2 * capacity) {
    for (Index node = 0; node < level.n; ++node) count(node, +1);
    for (Node cluster = capacity - 1; cluster >= 0; --cluster) {
      if (!sizes_[cluster]) unused_.push_back(cluster);
    }
  }

  Node label(Index node) const { return labels_[node]; }
  bool is_alone(Index node) const { return sizes_[labels_[node]] == 1; }

  // Scores the clusters in use, and a new one if that `may_be_new`. Of clusters within `tie` of
  // each other, `noise` picks one.
  Choice choice(Index node, Tally& pulls, bool may_be_new, float tie, std::uint32_t noise) const {
    const Node own = labels_[node];
    const double a = level_.volumes[2 * node], b = level_.volumes[2 * node + 1];
    const auto expected = [&](Node c) { return a * volumes_[2 * c] - b * volumes_[2 * c + 1]; };
    float inside = 0;
    level_.each_neighbour(node, [&](Node other, float weight) {
      if (labels_[other] == own) {
        inside += weight;
      } else {
        pulls.add(labels_[other], weight);
      }
    });
    Choice choice{float(inside - expected(own) + a * a - b * b), -float(kInfinity), own};
    float highest = choice.best;
    const auto consider = [&](Node cluster, float pull) {
      const float score = pull - expected(cluster);
      const float nudged = score + tie * 0x1p-32f * ((cluster ^ noise) * 0x9E3779B1u);
      if (nudged > highest) highest = nudged, choice.best = score, choice.target = cluster;
    };
    may_be_new = may_be_new && (is_alone(node) || !unused_.empty());
    // Without a neighbour in it, a cluster beats a new one only by shared unpopularity.
    if (b > 0 || !may_be_new) {
      for (Node c = 0; c < std::min<Index>(kOpenToAll, sizes_.size()); ++c) {
        if (c != own && sizes_[c]) consider(c, pulls[c]);
      }
    }
    pulls.drain(consider);
    if (may_be_new && !is_alone(node) && choice.best < 0) choice = {choice.own, 0, unused_.back()};
    return choice;
  }

  void move(Index node, Node target) {
    const Node own = labels_[node];
    if (!sizes_[target]) unused_.pop_back();
    count(node, -1);
    labels_[node] = target;
    count(node, +1);
    if (!sizes_[own]) unused_.push_back(own);
  }

  // Calls visit(node, choice) for every node, in parallel. All labels must be below `k`.
  template <typename Visit>
  void survey(Index threads, Index k, bool may_be_new, Visit visit) const {
    const bool had_memory = level_.in_runs(threads, [&](Index first, Index last) {
      Tally pulls(k);
      for (Index node = first; node < last; ++node)
        visit(node, choice(node, pulls, may_be_new, 0, 0));
    });
    if (!had_memory) throw std::bad_alloc();
  }

 private:
  void count(Index node, int sign) {
    const Node cluster = labels_[node];
    sizes_[cluster] += sign;
    volumes_[2 * cluster] += sign * level_.volumes[2 * node];
    volumes_[2 * cluster + 1] += sign * level_.volumes[2 * node + 1];
  }

  Level level_;
  std::vector<Node> labels_, sizes_, unused_;
  std::vector<double> volumes_;
};

// A linear congruential generator, whose numbers are the same with every standard library.
struct Random {
  std::uint64_t state;
  std::uint32_t bits() {
    return (state = state * 6364136223846793005u + 1442695040888963407u) >> 32;
  }
  float uniform() { return 0x1p-24f * (bits() >> 8); }
};

}  // namespace

// Takes a sweep at each of the `heats`, among at most `capacity` clusters. At a heat of 0 a node
// moves only if it gains more than twice the `tie`, and a sweep without a move is the last.
LOOP move_nodes(Index threads, Index n, const Node* offsets, const Node* columns,
                const float* weights, const float* volumes, const bool* pinned, Index capacity,
                Index sweeps, const float* heats, double tie, Index seed, Index* labels,
                double* objective) {
  return guarded([&] {
    const Level level{n, offsets, columns, weights, volumes};
    Clustering clustering(level, labels, capacity);
    // On a tie a node rather joins others than stays alone, which leaves fewer clusters.
    const auto loss = [&](Index node, Choice choice) {
      return choice.own - choice.best - 3 * tie * clustering.is_alone(node);
    };
    // What each node would lose by a move, less all that its neighbours' moves may have changed.
    // Most nodes are so far from moving that they need no second look.
    std::vector<float> slack(n), scores(n);
    const Index k = n ? 1 + *std::max_element(labels, labels + n) : 0;
    clustering.survey(threads, k, true, [&](Index node, Choice choice) {
      slack[node] = loss(node, choice);
      scores[node] = choice.own;
    });
    *objective = std::accumulate(scores.begin(), scores.end(), 0.0);  // Each pair counts twice.

    Random random{std::uint64_t(seed)};
    Tally pulls(capacity);
    for (Index sweep = 0; sweep < sweeps; ++sweep) {
      const float heat = heats[sweep], bar = kFrozen * heat - 2 * tie;
      bool has_moved = false;
      for (Index node = 0; node < n; ++node) {
        if (slack[node] >= bar || pinned[node]) continue;
        const Choice choice = clustering.choice(node, pulls, true, tie, random.bits());
        slack[node] = loss(node, choice);
        if (!(slack[node] < bar)) continue;
        if (heat > 0 && random.uniform() * (1 + std::exp(slack[node] / heat)) >= 1) continue;
        clustering.move(node, choice.target);
        *objective += 2 * (double(choice.best) - choice.own);
        slack[node] = std::min(-slack[node], 0.0f);
        level.each_neighbour(node, [&](Node other, float w) { slack[other] -= 2 * std::abs(w); });
        has_moved = true;
      }
      if (heat == 0 && !has_moved) break;
    }
    for (Index node = 0; node < n; ++node) labels[node] = clustering.label(node);
  });
}

// Each node's score in its own cluster, and in the best of the k - 1 others.
LOOP score_nodes(Index threads, Index n, const Node* offsets, const Node* columns,
                 const float* weights, const float* volumes, Index k, const Index* labels,
                 float* own, float* best) {
  return guarded([&] {
    const Clustering clustering({n, offsets, columns, weights, volumes}, labels, k);
    clustering.survey(threads, k, false, [&](Index node, Choice choice) {
      own[node] = choice.own;
      best[node] = choice.best;
    });
  });
}
