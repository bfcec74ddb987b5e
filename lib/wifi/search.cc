// Finds where the stream begins to repeat itself as a training field does.
#include <gnuradio/dopplerbeam/wifi.h>

#include <cmath>
#include <vector>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "wifi/search.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "across-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::wifi::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Of a block's energy, a rest below this share after its mean is removed is rounding.
constexpr float kRounding = 1e-5f;

// Follows one view of kLanes stretches of the stream, block by block.
class Repeats {
public:
    // Rows of a channel's block: its samples, their sum, and the inverse of the rest's size.
    static constexpr size_t kRows = kPeriod + 2;
    static size_t Floats(size_t channels) { return kLong * channels * kRows * kRow; }

    Repeats(float* memory, size_t channels) : memory_(memory), channels_(channels) {
        std::fill_n(memory, Floats(channels), 0.0f);
    }

    // Takes the block of this `number`, whose sample n of channel c is source(n, c).
    template <typename Source>
    HWY_INLINE Fields<C> Take(size_t number, Source source) const {
        Fields<C> sums{ZeroC(), ZeroC()};
        V live = hn::Zero(D());
        for (size_t c = 0; c < channels_; ++c) {
            // It takes the place of the block one long period before.
            float* own = memory_ + (number % kLong * channels_ + c) * kRows * kRow;
            const float* last =
                memory_ + ((number + kLong - 1) % kLong * channels_ + c) * kRows * kRow;
            C total = ZeroC(), short_lag = ZeroC(), long_lag = ZeroC();
            V energy = hn::Zero(D());
#pragma GCC unroll 4
            for (size_t n = 0; n < kPeriod; ++n) {
                const C x = source(n, c);
                total = Plus(total, x);
                energy = DotPlus(x, x, energy);
                short_lag = ConjTimesPlus(LoadRow(last, n), x, short_lag);
                long_lag = ConjTimesPlus(LoadRow(own, n), x, long_lag);
                StoreRow(x, own, n);
            }
            const V rest = hn::NegMulAdd(Dot(total, total), Splat(1.0f / kPeriod), energy);
            const auto varies = hn::Gt(rest, hn::Mul(energy, Splat(kRounding)));
            const V scale = hn::IfThenElseZero(varies, hn::Div(Splat(1), hn::Sqrt(rest)));
            const auto add = [&](const float* before, C lag, C& to) HWY_ATTR {
                lag = TimesPlus(ConjTimes(LoadRow(before, kPeriod), total), Splat(-1.0f / kPeriod),
                                lag);
                to = TimesPlus(Times(lag, scale), LoadRow(before, kPeriod + 1).re, to);
            };
            add(last, short_lag, sums.short_field);
            add(own, long_lag, sums.long_field);
            StoreRow(total, own, kPeriod);
            StoreRow({scale, scale}, own, kPeriod + 1);
            live = hn::Add(live, hn::IfThenElseZero(varies, Splat(1)));
        }
        const V share = hn::Div(Splat(1), hn::Max(live, Splat(1)));
        return {Times(sums.short_field, share), Times(sums.long_field, share)};
    }

private:
    float* memory_;
    size_t channels_;
};

// Each lane takes a stretch of the blocks, so that any number of antennas fills the vectors.
// The first `early` blocks lie apart from the others, in `head`.
void Repetition(const Sample* head, size_t early, const Sample* samples, size_t count,
                size_t antennas, View view, Fields<Sample>* coefficients, Fields<Sample>* viewed) {
    thread_local Kept kept;
    // Stretches of an odd length do not all meet in the same lines of the cache.
    const size_t stretch = std::min(count, (count + kLanes - 1) / kLanes | 1);
    const size_t floats = 2 * kPeriod * antennas, mixes = view.matrix ? view.mixes : 0;
    float* block = kept.Floats(floats * kLanes + Repeats::Floats(antennas + mixes));
    const Repeats plain(block + floats * kLanes, antennas);
    const Repeats mixed(block + floats * kLanes + Repeats::Floats(antennas), mixes);
    size_t firsts[kLanes];
    for (size_t i = 0; i < kLanes; ++i) firsts[i] = std::min(i * stretch, count - stretch);

    for (size_t number = 0; number < kLong + stretch; ++number) {
        const float* runs[kLanes];
        for (size_t i = 0; i < kLanes; ++i) {
            const size_t at = firsts[i] + number;
            runs[i] = at < early ? reinterpret_cast<const float*>(head) + at * floats
                                 : reinterpret_cast<const float*>(samples) + (at - early) * floats;
        }
        ToLanes(runs, floats, block);
        const auto write = [&](Fields<C> found, Fields<Sample>* to) HWY_ATTR {
            if (number < kLong) return;
            Sample shorts[kLanes], longs[kLanes];
            StoreComplex(found.short_field, shorts);
            StoreComplex(found.long_field, longs);
            for (size_t i = 0; i < kLanes; ++i)
                to[firsts[i] + number - kLong] = {shorts[i], longs[i]};
        };
        const auto sample = [=](size_t n, size_t a)
                                HWY_ATTR { return LoadRow(block, n * antennas + a); };
        write(plain.Take(number, sample), coefficients);
        if (!mixes) continue;
        const auto mix = [=](size_t n, size_t c) HWY_ATTR {
            C sum = Times(sample(n, 0), Splat(view.matrix[c]));
            for (size_t a = 1; a < antennas; ++a) {
                sum = TimesPlus(sample(n, a), Splat(view.matrix[a * mixes + c]), sum);
            }
            return sum;
        };
        write(mixed.Take(number, mix), viewed);
    }
}

// One field's coefficients as planes, with the means of their windows of kLength.
template <size_t kLength>
class Windows {
public:
    static size_t Floats(size_t total) { return 5 * RoundUp(total + 2 * kLanes, kLanes); }

    Windows(const Fields<Sample>* from, Sample Fields<Sample>::*field, size_t total, float* memory)
        : plane_(Floats(total) / 5), memory_(memory) {
        for (size_t i = 0; i < total; ++i) {
            memory[i] = (from[i].*field).real(), memory[plane_ + i] = (from[i].*field).imag();
        }
        for (size_t p = 0; p < 2; ++p)
            std::fill(memory + p * plane_ + total, memory + (p + 1) * plane_, 0.0f);
        for (size_t at = 0; at + kLength + kLanes <= plane_ && at < total + kLanes; at += kLanes) {
            const C mean = Mean(at, kLength);
            hn::Store(mean.re, D(), memory + 2 * plane_ + at);
            hn::Store(mean.im, D(), memory + 3 * plane_ + at);
            hn::Store(Dot(mean, mean), D(), memory + 4 * plane_ + at);
        }
    }

    HWY_INLINE C At(size_t at) const { return {Plane(0, at), Plane(1, at)}; }
    HWY_INLINE C Own(size_t at) const { return {Plane(2, at), Plane(3, at)}; }
    HWY_INLINE C Mean(size_t at, size_t length) const {
        C sum = At(at);
        for (size_t i = 1; i < length; ++i) sum = Plus(sum, At(at + i));
        return Times(sum, Splat(1.0f / length));
    }

    // Whether a window's mean is the largest from kBehind before to kLength after.
    HWY_INLINE hn::Mask<D> Peaks(size_t at) const {
        V earlier = hn::Zero(D()), later = earlier;
        for (size_t i = 1; i <= kBehind; ++i) earlier = hn::Max(earlier, Plane(4, at - i));
        for (size_t i = 1; i <= kLength; ++i) later = hn::Max(later, Plane(4, at + i));
        return hn::And(hn::Gt(Plane(4, at), earlier), hn::Ge(Plane(4, at), later));
    }

private:
    HWY_INLINE V Plane(size_t plane, size_t at) const {
        return hn::LoadU(D(), memory_ + plane * plane_ + at);
    }

    size_t plane_;
    float* memory_;
};

void Onsets(const Fields<Sample>* coefficients, size_t count, float least_variance,
            Fields<float> thresholds, std::vector<Onset>& found) {
    static_assert(kLongFirst + 2 * kLongCount <= kAhead);
    thread_local Kept kept;
    const size_t total = count + kAround, floats = Windows<kShortCount>::Floats(total);
    float* memory = kept.Floats(2 * floats);
    const Windows<kShortCount> shorts(coefficients, &Fields<Sample>::short_field, total, memory);
    const Windows<kLongCount> longs(coefficients, &Fields<Sample>::long_field, total,
                                    memory + floats);
    const auto size = [](C x) HWY_ATTR { return hn::Sqrt(Dot(x, x)); };
    for (size_t first = 0; first < count; first += kLanes) {
        const size_t at = kBehind + first;
        const auto note = [&](hn::Mask<D> peaks, V score, float threshold, C mean,
                              bool is_long) HWY_ATTR {
            score = hn::IfThenElseZero(peaks, score);
            if (hn::AllFalse(D(), hn::Gt(score, Splat(threshold)))) return;
            float scores[kLanes];
            Sample means[kLanes];
            hn::StoreU(score, D(), scores);
            StoreComplex(mean, means);
            for (size_t i = 0; i < std::min(kLanes, count - first); ++i) {
                if (scores[i] > threshold)
                    found.push_back({first + i, is_long, scores[i], means[i]});
            }
        };
        const C steady = shorts.Mean(at + kAfter, kAhead - kAfter);
        V squares = hn::Zero(D());
        for (size_t i = kAfter; i < kAhead; ++i) {
            const C deviation = Minus(shorts.At(at + i), steady);
            squares = hn::Add(squares, Dot(deviation, deviation));
        }
        const V variance =
            hn::Max(hn::Mul(squares, Splat(1.0f / (kAhead - kAfter - 1))), Splat(least_variance));
        const V excess = hn::Sub(size(shorts.Own(at)), size(steady));
        note(shorts.Peaks(at), hn::Mul(excess, hn::Sqrt(hn::Div(Splat(kShortCount), variance))),
             thresholds.short_field, shorts.Own(at), false);
        const C own = longs.Own(at + kLongFirst);
        note(longs.Peaks(at + kLongFirst),
             hn::Sub(size(own), size(shorts.Mean(at + kLongFirst, kLongCount))),
             thresholds.long_field, own, true);
    }
}

}  // namespace gr::dopplerbeam::wifi::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::wifi {

HWY_EXPORT(Repetition);
HWY_EXPORT(Onsets);

void repetition(const Sample* samples, size_t count, size_t antennas, View view,
                Fields<Sample>* coefficients, Fields<Sample>* viewed) {
    HWY_DYNAMIC_DISPATCH(Repetition)
    (nullptr, 0, samples, count, antennas, view, coefficients, viewed);
}

std::vector<Onset> onsets(const Fields<Sample>* coefficients, size_t count, float least_variance,
                          Fields<float> thresholds) {
    std::vector<Onset> found;
    HWY_DYNAMIC_DISPATCH(Onsets)(coefficients, count, least_variance, thresholds, found);
    return found;
}

Search::Search(size_t antennas, Fields<float> thresholds)
    : antennas(antennas), thresholds_(thresholds), plain_(kBehind), viewed_(kBehind) {}

std::vector<Search::Found> Search::take(const Sample* samples, size_t count, View view) {
    const size_t block = kPeriod * antennas, total = held_.size() + count * antennas;
    const Sample* end = samples + count * antennas;
    if (total < (kLong + 1) * block) {
        held_.insert(held_.end(), samples, end);
        return {};
    }
    const size_t early = (held_.size() + block - 1) / block, blocks = total / block - kLong;
    const Sample* rest = samples + (early * block - held_.size());
    held_.insert(held_.end(), samples, rest);
    const size_t known = plain_.size();
    plain_.resize(known + blocks);
    viewed_.resize(known + blocks);
    HWY_DYNAMIC_DISPATCH(Repetition)
    (held_.data(), early, rest, blocks, antennas, view, &plain_[known], &viewed_[known]);
    held_.erase(held_.begin(), held_.begin() + std::min(blocks, early) * block);
    held_.insert(held_.end(), rest + (blocks - std::min(blocks, early)) * block, end);

    std::vector<Found> found;
    if (plain_.size() <= kAround) return found;
    test(plain_, antennas, found);
    if (view.matrix) test(viewed_, view.mixes, found);
    tested_ += plain_.size() - kAround;
    for (auto* each : {&plain_, &viewed_}) each->erase(each->begin(), each->end() - kAround);
    return found;
}

void Search::test(const std::vector<Fields<Sample>>& coefficients, size_t channels,
                  std::vector<Found>& found) const {
    // That of white noise, on blocks that have lost their mean.
    const float least_variance = 1.0 / (channels * (kPeriod - 1));
    for (const Onset& onset :
         onsets(coefficients.data(), coefficients.size() - kAround, least_variance, thresholds_)) {
        // A coefficient is placed at the earlier of its two blocks, at the short period.
        const int64_t block = tested_ + onset.place + kLong - 1;
        found.push_back({block * int64_t{kPeriod}, onset.is_long ? kSubcarriers : kPeriod,
                         std::arg(std::complex<double>(onset.mean)) / (2 * M_PI)});
    }
}

}  // namespace gr::dopplerbeam::wifi
#endif
