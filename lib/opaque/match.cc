// Each lane takes one symbol, so that combining the antennas is a plain sum of vectors.
#include <gnuradio/dopplerbeam/opaque.h>

#include <cmath>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "opaque/match.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "fft-inl.h"
#include "opaque/symbols-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::opaque::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// So many subcarriers share each load of a tap.
constexpr size_t kAtOnce = 4;

HWY_INLINE C LoadParts(const float* from, size_t apart) {
    return {hn::LoadU(D(), from), hn::LoadU(D(), from + apart)};
}
HWY_INLINE void StoreParts(C x, float* to, size_t apart) {
    hn::StoreU(x.re, D(), to);
    hn::StoreU(x.im, D(), to + apart);
}

// The sum of term(i, sum) over `count` terms, in two chains that hide each other's latency.
template <typename Term>
HWY_INLINE C SumOf(size_t count, Term term) {
    C even = ZeroC(), odd = ZeroC();
    size_t i = 0;
    for (; i + 1 < count; i += 2) even = term(i, even), odd = term(i + 1, odd);
    return Plus(i < count ? term(i, even) : even, odd);
}

class Matcher {
public:
    explicit Matcher(const Filter& filter)
        : f_(filter),
          size_(filter.subcarriers),
          apart_(size_ + 1),
          streams_(2 * filter.antennas),
          taps_(filter.taps),
          shapes_(size_ / kStretch * filter.shapes),
          padded_taps_(RoundUp(taps_, kPadding)),
          padded_symbols_(RoundUp(filter.symbols, kPadding)),
          groups_(RoundUp(filter.symbols, kLanes) / kLanes),
          fft_(size_),
          turns_(size_),
          wanted_(size_ / kAtOnce),
          duals_(filter.ports.size()) {
        // The planes are filled once the samples have served.
        const size_t spectra = groups_ * streams_ * apart_;
        const size_t samples = std::max(f_.antennas * apart_, 2 * (size_ + kLanes));
        spectra_ = KeptRows<Matcher>(spectra + samples + streams_ * (taps_ + shapes_));
        planes_ = samples_ = spectra_ + spectra * kRow;
        channel_ = samples_ + samples * kRow;
        shaped_ = channel_ + streams_ * taps_ * kRow;
        for (size_t row = 0; row < shapes_; ++row) {
            if (row % kAtOnce == 0) spans_.emplace_back(taps_, 0);
            const float* mixer = f_.mixers + row * taps_;
            size_t first = 0, end = taps_;
            while (first < end && mixer[first] == 0) ++first;
            while (first < end && mixer[end - 1] == 0) --end;
            auto& span = spans_.back();
            if (first < end) span = {std::min(span.first, first), std::max(span.second, end)};
        }
        for (int32_t i = 0; i < f_.starts[f_.symbols]; ++i) wanted_[f_.bins[i] / kAtOnce] = true;
        for (const Port& port : f_.ports) {
            for (size_t i = 0; i < port.rows * port.comb; ++i)
                wanted_[port.bins[i] / kAtOnce] = true;
        }
    }

    void Run(const Batch& batch, size_t frame) {
        const size_t antennas = f_.antennas, ports = f_.ports.size(), cells = f_.starts[f_.symbols];
        Transform(batch.samples + frame * f_.symbols * size_ * antennas, batch.offsets[frame]);

        float *whole = batch.powers + 2 * frame * antennas, *noise = whole + antennas;
        std::fill_n(whole, 2 * antennas, 0.0f);
        float misfit = 0, known = 0, quiet = 0, rows = 0;
        for (size_t p = 0; p < ports; ++p) {
            const Port& port = f_.ports[p];
            Sound(port, batch.indices[frame], whole, noise);
            misfit += Solve(port, duals_[p]);
            rows += port.rows, known += port.rows * port.comb, quiet += port.rows * port.quiet;
        }
        float level = 0, live = 0;
        for (size_t a = 0; a < antennas; ++a) {
            whole[a] /= known;
            noise[a] = std::max(noise[a] / quiet, kLeastNoise * whole[a]);
            level += noise[a], live += f_.scales[a] > 0;
        }
        batch.misfits[frame] = misfit / (rows * live * taps_);
        for (size_t i = 0; i < kScores; ++i) batch.scores[frame * kScores + i] = Score(i);

        for (size_t p = 0; p < ports; ++p) {
            for (size_t group = 0; group < groups_; ++group) {
                Spread(f_.ports[p], duals_[p], group);
                if (batch.taps && p == 0)
                    GiveTaps(group, batch.taps + frame * f_.symbols * taps_ * antennas);
                Shape();
                Combine(group, level / live);
                const size_t first = (frame * ports + p) * cells;
                GiveCells(group, batch.cells + first, batch.variances + first);
            }
        }
    }

private:
    size_t Used(size_t group) const { return std::min(kLanes, f_.symbols - group * kLanes); }
    float* Spectrum(size_t group, size_t stream) const {
        return spectra_ + (group * streams_ + stream) * apart_ * kRow;
    }

    // Two streams an antenna: the spectra of its samples behind the windows of value and slope.
    HWY_NOINLINE void Transform(const Complex* frame, float offset) {
        const size_t size = size_, antennas = f_.antennas;
        const float middle = (size - 1) / 2.0f;
        FillTurns(offset * middle / size, -offset / size, turns_);
        const Complex* turns = turns_.data();
        const uint8_t* wanted = wanted_.data();
        for (size_t group = 0; group < groups_; ++group) {
            ToLanes([=](size_t lane) { return frame + (group * kLanes + lane) * size * antennas; },
                    Used(group), size, antennas, apart_, samples_);
            const C turn = Cis(hn::Mul(hn::LoadU(D(), f_.times + group * kLanes), Splat(-offset)));
            for (size_t stream = 0; stream < streams_; ++stream) {
                const float* from = samples_ + stream / 2 * apart_ * kRow;
                float* to = Spectrum(group, stream);
                const C scale = Times(turn, Splat(f_.scales[stream / 2] / std::sqrt(1.0f * size)));
                const float* window = f_.windows + stream % 2 * size;
                fft_.Transform(
                    [=](size_t n)
                        HWY_ATTR { return Times(LoadRow(from, n), Splat(turns[n] * window[n])); },
                    [=](size_t k, C x) HWY_ATTR {
                        if (wanted[k / kAtOnce]) StoreRow(Times(x, scale), to, k);
                    });
            }
        }
    }

    // Each symbol's own estimate of the taps, with a tap in each lane, and what no echo explains.
    HWY_NOINLINE void Sound(const Port& port, size_t index, float* whole, float* noise) {
        const size_t antennas = f_.antennas, width = RoundUp(taps_ + port.quiet, kPadding);
        const size_t comb = port.comb, padded = RoundUp(comb, kLanes);
        width_ = width;
        seen_.resize(port.rows * antennas * 2 * width);
        known_.resize((streams_ + RoundUp(antennas, kAtOnce)) * padded);
        for (size_t row = 0; row < port.rows; ++row) {
            const Complex* known = Steady(port, index, row, whole);
            float* seen = &seen_[row * antennas * 2 * width];
            for (size_t l = 0; l < width; l += kLanes) {
                const float* filter = port.analysis + row * comb * 2 * width + l;
                for (size_t first = 0; first < antennas; first += kAtOnce) {
                    C sums[kAtOnce];
                    for (C& sum : sums) sum = ZeroC();
                    for (size_t i = 0; i < comb; ++i) {
                        const C column = LoadParts(filter + i * 2 * width, width);
#pragma GCC unroll 4
                        for (size_t a = 0; a < kAtOnce; ++a)
                            sums[a] =
                                TimesPlus(column, Splat(known[(first + a) * padded + i]), sums[a]);
                    }
#pragma GCC unroll 4
                    for (size_t a = 0; a < kAtOnce; ++a) {
                        if (first + a < antennas)
                            StoreParts(sums[a], seen + (first + a) * 2 * width + l, width);
                    }
                }
            }
            for (size_t a = 0; a < antennas; ++a, seen += 2 * width) {
                float power = 0;
                for (size_t l = taps_; l < taps_ + port.quiet; ++l)
                    power += seen[l] * seen[l] + seen[width + l] * seen[width + l];
                noise[a] += power;
            }
        }
    }

    // (antennas, whole vectors) the channel at a symbol's known cells, without most of the ICI.
    const Complex* Steady(const Port& port, size_t index, size_t row, float* whole) {
        const size_t antennas = f_.antennas, comb = port.comb, padded = RoundUp(comb, kLanes);
        const size_t group = port.symbols[row] / kLanes, lane = port.symbols[row] % kLanes;
        const int32_t* bins = port.bins + row * comb;
        Complex *raw = known_.data(), *known = raw + streams_ * padded;
        for (size_t stream = 0; stream < streams_; ++stream) {
            const float* spectrum = Spectrum(group, stream);
            for (size_t i = 0; i < comb; ++i)
                raw[stream * padded + i] = LaneOf(spectrum, bins[i], lane);
            std::fill_n(raw + stream * padded + comb, padded - comb, 0);
        }
        std::copy_n(port.inverse + (index * port.rows + row) * comb, comb, known);
        std::fill_n(known + comb, padded - comb, 0);
        for (size_t i = 0; i < padded; i += kLanes) {
            const C factor = LoadComplex(known + i);
            for (Complex* at = raw + i; at < known; at += padded)
                StoreComplex(Times(LoadComplex(at), factor), at);
        }
        for (size_t a = 0; a < antennas; ++a) {
            V powers = hn::Zero(D());
            for (size_t i = 0; i < padded; i += kLanes) {
                C sum = LoadComplex(raw + 2 * a * padded + i);
                powers = DotPlus(sum, sum, powers);
                for (size_t b = 0; b < antennas; ++b) {
                    sum = TimesPlus(LoadComplex(raw + (2 * b + 1) * padded + i),
                                    Splat(f_.steadier[a * antennas + b]), sum);
                }
                StoreComplex(sum, known + a * padded + i);
            }
            whole[a] += Total(powers);
        }
        return known;
    }

    // Divides each tap's estimates by their covariance, and returns their squared distance in it.
    HWY_NOINLINE float Solve(const Port& port, std::vector<float>& duals) const {
        const size_t sounded = port.rows * f_.antennas, padded = padded_taps_, width = width_;
        duals.resize(sounded * 2 * padded);
        V misfit = hn::Zero(D());
        for (size_t l = 0; l < taps_; l += kLanes) {
            const float* seen = &seen_[l];
            for (size_t i = 0; i < sounded; ++i) {
                const float* solver = port.solver + i * sounded * 2 * padded + l;
                const C dual = SumOf(sounded, [=](size_t j, C sum) HWY_ATTR {
                    return TimesPlus(LoadParts(solver + j * 2 * padded, padded),
                                     LoadParts(seen + j * 2 * width, width), sum);
                });
                StoreParts(dual, &duals[i * 2 * padded + l], padded);
                misfit = DotPlus(dual, LoadParts(seen + i * 2 * width, width), misfit);
            }
        }
        return Total(misfit);
    }

    // A quadratic form of the first port's duals.
    HWY_NOINLINE float Score(size_t which) const {
        const size_t sounded = f_.ports[0].rows * f_.antennas, padded = padded_taps_;
        V score = hn::Zero(D());
        for (size_t l = 0; l < taps_; l += kLanes) {
            const float* duals = &duals_[0][l];
            V sum = hn::Zero(D());
            for (size_t i = 0; i < sounded; ++i) {
                // The form is Hermitian, so its lower half is enough.
                const Complex* form = f_.forms + (which * sounded + i) * sounded;
                const C own = LoadParts(duals + i * 2 * padded, padded);
                const C others = SumOf(i, [=](size_t j, C sum) HWY_ATTR {
                    return TimesPlus(LoadParts(duals + j * 2 * padded, padded), Splat(form[j]),
                                     sum);
                });
                sum =
                    DotPlus(own, TimesPlus(own, Splat(form[i].real()), Plus(others, others)), sum);
            }
            score = hn::MulAdd(sum, hn::LoadU(D(), f_.form_shares + which * padded + l), score);
        }
        return Total(score);
    }

    // The taps' values and slopes in a group of symbols.
    HWY_NOINLINE void Spread(const Port& port, const std::vector<float>& duals, size_t group) {
        const size_t sounded = port.rows * f_.antennas, symbols = padded_symbols_;
        const size_t padded = padded_taps_;
        for (size_t stream = 0; stream < streams_; ++stream) {
            const float* spreader = port.spreader + stream * sounded * 2 * symbols + group * kLanes;
            for (size_t first = 0; first < taps_; first += kAtOnce) {
                C sums[kAtOnce];
                for (C& sum : sums) sum = ZeroC();
                for (size_t j = 0; j < sounded; ++j) {
                    const C column = LoadParts(spreader + j * 2 * symbols, symbols);
                    const float* dual = &duals[j * 2 * padded + first];
#pragma GCC unroll 4
                    for (size_t i = 0; i < kAtOnce; ++i)
                        sums[i] = TimesPlus(column, Splat({dual[i], dual[padded + i]}), sums[i]);
                }
#pragma GCC unroll 4
                for (size_t i = 0; i < kAtOnce; ++i) {
                    if (first + i < taps_) StoreRow(sums[i], channel_, stream * taps_ + first + i);
                }
            }
        }
    }

    // From the taps to each stretch's shapes.
    HWY_NOINLINE void Shape() {
        for (size_t stream = 0; stream < streams_; ++stream) {
            const float* channel = channel_ + stream * taps_ * kRow;
            for (size_t row = 0; row < shapes_; row += kAtOnce) {
                const float* mixers[kAtOnce];
                C sums[kAtOnce];
                for (size_t i = 0; i < kAtOnce; ++i)
                    mixers[i] = f_.mixers + std::min(row + i, shapes_ - 1) * taps_,
                    sums[i] = ZeroC();
                const auto [first, end] = spans_[row / kAtOnce];
                for (size_t l = first; l < end; ++l) {
                    const C tap = LoadRow(channel, l);
#pragma GCC unroll 4
                    for (size_t i = 0; i < kAtOnce; ++i)
                        sums[i] = TimesPlus(tap, Splat(mixers[i][l]), sums[i]);
                }
#pragma GCC unroll 4
                for (size_t i = 0; i < kAtOnce; ++i) {
                    if (row + i < shapes_) StoreRow(sums[i], shaped_, stream * shapes_ + row + i);
                }
            }
        }
    }

    // Leaves three planes of (lanes, subcarriers): the cells' two parts, and their variances.
    HWY_NOINLINE void Combine(size_t group, float noise) {
        constexpr size_t kTile = std::max(kLanes, kAtOnce);
        for (size_t first = 0; first < size_; first += kTile) {
            const uint8_t* wanted = &wanted_[first / kAtOnce];
            if (std::count(wanted, wanted + kTile / kAtOnce, 1) == 0) continue;
            V tiles[3][kTile / kLanes][kLanes];
            for (size_t i = 0; i < kTile; i += kAtOnce) {
                C sums[kAtOnce];
                V gains[kAtOnce];
                for (size_t k = 0; k < kAtOnce; ++k) sums[k] = ZeroC(), gains[k] = hn::Zero(D());
                if (wanted[i / kAtOnce]) AddStreams(group, first + i, sums, gains);
#pragma GCC unroll 4
                for (size_t k = 0; k < kAtOnce; ++k) {
                    const V inverse = hn::Div(Splat(1.0f), gains[k]);
                    const V variance = hn::Mul(inverse, Splat(noise));
                    const C cell =
                        Times(ConjTimes(Splat(f_.phase[first + i + k]), sums[k]), inverse);
                    // Both tests fail for NaN.
                    const auto sound = hn::And(
                        hn::Lt(Dot(cell, cell), Splat(1e30f)),
                        hn::And(hn::Lt(variance, Splat(kErased)), hn::Gt(variance, Splat(1e-20f))));
                    const size_t tile = (i + k) / kLanes, at = (i + k) % kLanes;
                    tiles[0][tile][at] = hn::IfThenElseZero(sound, cell.re);
                    tiles[1][tile][at] = hn::IfThenElseZero(sound, cell.im);
                    tiles[2][tile][at] = hn::IfThenElse(sound, variance, Splat(kErased));
                }
            }
            for (size_t plane = 0; plane < 3; ++plane) {
                for (size_t tile = 0; tile < kTile / kLanes; ++tile) {
                    Transpose(tiles[plane][tile]);
#pragma GCC unroll 16
                    for (size_t lane = 0; lane < kLanes; ++lane) {
                        hn::Store(tiles[plane][tile][lane], D(),
                                  Plane(plane, lane) + first + tile * kLanes);
                    }
                }
            }
        }
    }

    HWY_INLINE void AddStreams(size_t group, size_t first, C (&sums)[kAtOnce],
                               V (&gains)[kAtOnce]) const {
        const size_t shapes = f_.shapes;
        const float* vectors = f_.vectors + first * shapes;
        for (size_t stream = 0; stream < streams_; ++stream) {
            const float* shaped = shaped_ + (stream * shapes_ + first / kStretch * shapes) * kRow;
            C responses[kAtOnce];
            for (C& response : responses) response = ZeroC();
            for (size_t l = 0; l < shapes; ++l) {
                const C shape = LoadRow(shaped, l);
#pragma GCC unroll 4
                for (size_t k = 0; k < kAtOnce; ++k)
                    responses[k] = TimesPlus(shape, Splat(vectors[k * shapes + l]), responses[k]);
            }
            const V weight =
                hn::LoadU(D(), f_.weights + stream / 2 * padded_symbols_ + group * kLanes);
            const float* spectrum = Spectrum(group, stream);
#pragma GCC unroll 4
            for (size_t k = 0; k < kAtOnce; ++k) {
                const C weighted = Times(responses[k], weight);
                sums[k] = ConjTimesPlus(weighted, LoadRow(spectrum, first + k), sums[k]);
                gains[k] = DotPlus(weighted, responses[k], gains[k]);
            }
        }
    }

    float* Plane(size_t plane, size_t lane) const {
        return planes_ + (plane * kLanes + lane) * (size_ + kLanes);
    }

    HWY_NOINLINE void GiveCells(size_t group, Complex* HWY_RESTRICT cells,
                                float* HWY_RESTRICT variances) const {
        const int32_t* bins = f_.bins;
        for (size_t lane = 0; lane < Used(group); ++lane) {
            const float *re = Plane(0, lane), *im = Plane(1, lane), *variance = Plane(2, lane);
            const size_t end = f_.starts[group * kLanes + lane + 1];
            for (size_t i = f_.starts[group * kLanes + lane]; i < end;) {
                const size_t k = bins[i];
                // Bins rise, so these are all neighbours.
                if (i + kLanes <= end && size_t(bins[i + kLanes - 1]) == k + kLanes - 1) {
                    StoreComplex({hn::LoadU(D(), re + k), hn::LoadU(D(), im + k)}, cells + i);
                    hn::StoreU(hn::LoadU(D(), variance + k), D(), variances + i);
                    i += kLanes;
                } else {
                    for (const size_t stop = std::min(i + kLanes, end); i < stop; ++i) {
                        cells[i] = {re[bins[i]], im[bins[i]]};
                        variances[i] = variance[bins[i]];
                    }
                }
            }
        }
    }

    void GiveTaps(size_t group, Complex* taps) const {
        taps += group * kLanes * taps_ * f_.antennas;
        for (size_t lane = 0; lane < Used(group); ++lane) {
            for (size_t l = 0; l < taps_; ++l) {
                for (size_t a = 0; a < f_.antennas; ++a)
                    *taps++ = LaneOf(channel_, 2 * a * taps_ + l, lane);
            }
        }
    }

    const Filter& f_;
    // Antennas lie `apart_` rows from each other, which keeps them from the same cache lines.
    const size_t size_, apart_, streams_, taps_, shapes_, padded_taps_, padded_symbols_, groups_;
    Fft fft_;
    std::vector<Complex> turns_, known_;
    std::vector<uint8_t> wanted_;
    std::vector<float> seen_;  // (sounded, parts, width_)
    size_t width_ = 0;
    std::vector<std::vector<float>> duals_;  // for each port, (sounded, parts, padded taps)
    float *spectra_, *samples_, *channel_, *shaped_, *planes_;
    // For each `kAtOnce` rows of the mixers, the taps that they use.
    std::vector<std::pair<size_t, size_t>> spans_;
};

void Match(const Filter& filter, const Batch& batch) {
    Matcher matcher(filter);
    for (size_t frame = 0; frame < batch.frames; ++frame) matcher.Run(batch, frame);
}

}  // namespace gr::dopplerbeam::opaque::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::opaque {

HWY_EXPORT(Match);

void match(const Filter& filter, const Batch& batch) { HWY_DYNAMIC_DISPATCH(Match)(filter, batch); }

}  // namespace gr::dopplerbeam::opaque
#endif
