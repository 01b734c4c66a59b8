// A sweep of belief propagation for a block model (Decelle et al. 2011), over edges of one kind.
// It takes a block of edges through all steps at once, so the temporaries stay in the cache.

#include "common.h"

namespace {

constexpr Index kBlock = 64;

// The logarithm of a positive number, in a form that the compiler can vectorize.
inline float logarithm(float value) {
  constexpr std::int32_t kRootOfHalf = 0x3F3504F3, kMantissaBits = 23;
  std::int32_t bits;
  std::memcpy(&bits, &value, sizeof(bits));
  const std::int32_t exponent = std::int32_t(std::uint32_t(bits) - kRootOfHalf) >> kMantissaBits;
  const std::uint32_t rest = bits - (std::uint32_t(exponent) << kMantissaBits);
  std::memcpy(&value, &rest, sizeof(value));
  // What is left lies within a factor of √2 of 1, where the series of 2 artanh converges fast.
  const float x = (value - 1) / (value + 1), square = x * x;
  const float series = 1 + square * (1 / 3.f + square * (1 / 5.f + square * (1 / 7.f)));
  return exponent * 0.69314718f + 2 * x * series;
}

struct Sweep {
  Index edges, k;
  const Index* ends;
  const float *beliefs, *odds;
  float* factors;

  float* factors_of(Index end, Index cluster) const {
    return factors + (end * k + cluster) * edges;
  }

  // Writes each end's belief with the edge left out, as `messages` [k, kBlock].
  void send(Index end, Index first, Index count, float* messages) const {
    float totals[kBlock] = {};
    for (Index i = 0; i < count; ++i) {
      const float* belief = beliefs + ends[end * edges + first + i] * k;
      for (Index c = 0; c < k; ++c) messages[c * kBlock + i] = belief[c];
    }
    for (Index c = 0; c < k; ++c) {
      const float* last = factors_of(end, c) + first;
      // The processor can't follow so many rows at once, so the next block is asked for.
      for (Index i = kBlock; i < 2 * kBlock && first + i < edges; i += 16)
        __builtin_prefetch(last + i);
#pragma omp simd
      for (Index i = 0; i < count; ++i) totals[i] += messages[c * kBlock + i] /= last[i];
    }
    for (Index i = 0; i < count; ++i) totals[i] = 1 / totals[i];
    for (Index c = 0; c < k; ++c) {
#pragma omp simd
      for (Index i = 0; i < count; ++i) messages[c * kBlock + i] *= totals[i];
    }
  }

  // Adds the chance that each edge lies inside each cluster.
  void tally(Index count, const float* one, const float* other, double* inside) const {
    float together[kBlock] = {}, weights[kBlock] = {};
    for (Index c = 0; c < k; ++c) {
#pragma omp simd
      for (Index i = 0; i < count; ++i) {
        const float agreement = one[c * kBlock + i] * other[c * kBlock + i];
        together[i] += agreement;
        weights[i] += agreement * odds[c];
      }
    }
    for (Index i = 0; i < count; ++i)
      weights[i] = 1 / (weights[i] + std::max(1 - together[i], 0.f));
    for (Index c = 0; c < k; ++c) {
      float sum = 0;
#pragma omp simd reduction(+ : sum)
      for (Index i = 0; i < count; ++i)
        sum += one[c * kBlock + i] * other[c * kBlock + i] * weights[i];
      inside[c] += sum * odds[c];
    }
  }

  // Turns the other end's `messages` into this end's factors, and adds their logarithms.
  void receive(Index end, Index first, Index count, float* messages, float* evidence) const {
    for (Index c = 0; c < k; ++c) {
      float *next = factors_of(end, c) + first, gain = odds[c] - 1;
#pragma omp simd
      for (Index i = 0; i < count; ++i) {
        next[i] = 1 + gain * messages[c * kBlock + i];
        messages[c * kBlock + i] = logarithm(next[i]);
      }
    }
    for (Index i = 0; i < count; ++i) {
      float* sums = evidence + ends[end * edges + first + i] * k;
      for (Index c = 0; c < k; ++c) sums[c] += messages[c * kBlock + i];
    }
  }
};

}  // namespace

// `ends` is [2, edges], `beliefs` [n, k], and `factors` [2, k, edges]. Each of the `runs` adds to
// its own `evidence` [n, k] and `inside` [k].
LOOP propagate(Index threads, Index runs, Index edges, Index n, Index k, const Index* ends,
               const float* beliefs, const float* odds, float* factors, float* evidence,
               double* inside) {
  const Sweep sweep{edges, k, ends, beliefs, odds, factors};
  return in_parts(threads, runs, edges, [&](Index run, Index first, Index last) {
    std::vector<float> one(k * kBlock), other(k * kBlock);
    std::vector<double> own_inside(k);
    for (; first < last; first += kBlock) {
      const Index count = std::min(kBlock, last - first);
      sweep.send(0, first, count, one.data());
      sweep.send(1, first, count, other.data());
      sweep.tally(count, one.data(), other.data(), own_inside.data());
      sweep.receive(0, first, count, other.data(), evidence + run * n * k);
      sweep.receive(1, first, count, one.data(), evidence + run * n * k);
    }
    std::copy(own_inside.begin(), own_inside.end(), inside + run * k);
  });
}
