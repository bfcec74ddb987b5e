// A frame's channel: estimated from the symbols' messages, and applied to one symbol at a time.
#if defined(DOPPLERBEAM_TRACKING_CHANNEL_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_CHANNEL_INL_H
#undef DOPPLERBEAM_TRACKING_CHANNEL_INL_H
#else
#define DOPPLERBEAM_TRACKING_CHANNEL_INL_H
#endif

#include "tracking/array-inl.h"
#include "tracking/cells-inl.h"
#include "tracking/known_fit-inl.h"
#include "tracking/taps-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// A channel as one symbol sees it, through one set of antenna weights.
struct View {
    Matrix channel, weighted;            // (taps, beams); the second is times the gram
    Matrix response, weighted_response;  // (subcarriers, beams)
    float* gain;                         // (subcarriers) after combining
};

class ChannelEstimator {
public:
    ChannelEstimator(const BeamPlan& plan, const Format& format)
        : plan_(plan), format_(format), array_(plan), taps_(plan, format.symbols) {}

    void allocate(Arena& arena) {
        const size_t taps = plan_.taps, beams = plan_.beams, count = plan_.subcarriers;
        array_.allocate(arena);
        messages_ = arena.matrix(format_.symbols * taps, beams);
        for (Matrix* matrix :
             {&channel_, &measurement_, &spare_, &real_, &previous_, &view_.channel,
              &view_.weighted, &remainder_, &direction_, &image_}) {
            *matrix = arena.matrix(taps, beams);
        }
        for (Matrix* matrix : {&view_.response, &view_.weighted_response}) {
            *matrix = arena.matrix(padded(count), beams);
            matrix->rows = count;
        }
        view_.gain = arena.floats(count);
        taps_.allocate(arena);
    }

    void reset() {
        for (const Matrix& matrix : {channel_, view_.weighted}) Clear(matrix);
    }

    // Sets the channel from the messages of decided symbols: equation (5).
    HWY_NOINLINE void estimate(const Estimate& from, bool carried) {
        const size_t last = from.last, coefficients = from.window * plan_.taps * plan_.beams;
        if (carried) {
            if (last != symbol_) shift(channel_, symbol_, last, channel_);
            to_modes(channel_, from.window, previous_);
        }
        std::copy_n(message(last).data, spare_.floats(), spare_.data);
        for (size_t s = from.first; s < last; ++s) shift<true>(message(s), s, last, spare_);
        to_modes(spare_, from.window, measurement_);
        const float* wiener = carried ? plan_.wiener : plan_.fresh;
        Fill(spare_, [&](size_t l, size_t m) HWY_ATTR {
            const size_t at = coefficients + l * plan_.beams + m;
            C sum = Get(measurement_, l, m);
            if (carried) sum = TimesPlus(Get(previous_, l, m), Get(plan_.damping + at), sum);
            return Times(sum, Get(wiener + at));
        });
        from_modes(spare_, from.window, channel_);
        symbol_ = last;
    }

    // Sets the channel from the cells that are certain, however they are scattered: equation (4),
    // by conjugate gradients. spectrum(s) is a symbol's.
    template <class Spectrum>
    HWY_NOINLINE void fit_spectra(const Estimate& from, Cells& cells, Spectrum spectrum) {
        symbol_ = from.last;
        Clear(remainder_);
        sounded_.clear();
        for (int32_t s = from.first; s <= from.last; ++s) {
            if (!(Inner(cells.decided(s), cells.decided(s)) > 0)) continue;
            sounded_.push_back(s);
            taps_.set_products(s, cells.decided(s));
            correlate(cells.sent(s), spectrum(s), spare_);
            shift<true>(spare_, s, symbol_, remainder_);
        }
        FitKnown(
            {channel_, remainder_, direction_, image_},
            [&]() HWY_ATTR {
                scale_modes(remainder_, from.window, plan_.wiener, spare_);
                return spare_;
            },
            [&]() HWY_ATTR { measure_known(from, direction_, image_); });
    }

    // Brings the channel at a symbol into view.
    void view(size_t symbol, size_t weighting) {
        shift(channel_, symbol_, symbol, view_.channel);
        weigh(view_.channel, weighting, view_.weighted);
    }

    // Takes the view to the subcarriers, and returns their gain. Only cleaning needs the weighted
    // response.
    HWY_NOINLINE const float* respond(bool for_cleaning) {
        const View v = view_;
        taps_.respond(v.channel, v.response);
        if (for_cleaning) {
            taps_.respond(v.weighted, v.weighted_response);
            SumRows(v.response, v.gain, [=](size_t k, size_t q) HWY_ATTR {
                return Dot(Get(v.response, k, q), Get(v.weighted_response, k, q));
            });
        } else {
            taps_.gain(v.channel, v.weighted, v.gain);
        }
        for (size_t k = 0; k < padded(plan_.subcarriers); k += kLanes)
            Put(hn::Max(Get(v.gain + k), Splat(kTiny)), v.gain + k);
        return v.gain;
    }

    // The matched filter's output for a spectrum whose rows are padded like the view's.
    HWY_NOINLINE void match_spectrum(const Matrix spectrum, const Matrix& matched) const {
        const Matrix response = view_.response;
        for (size_t first = 0; first < response.rows; first += kLanes) {
            C sums[kLanes];
#pragma GCC unroll 16
            for (size_t i = 0; i < kLanes; ++i) {
                const size_t k = first + i;
                sums[i] = ConjTimes(Get(response, k, 0), Get(spectrum, k, 0));
                for (size_t q = kLanes; q < response.width; q += kLanes)
                    sums[i] = ConjTimesPlus(Get(response, k, q), Get(spectrum, k, q), sums[i]);
            }
            Put({Totals(0, [&](size_t i) HWY_ATTR { return sums[i].re; }),
                 Totals(0, [&](size_t i) HWY_ATTR { return sums[i].im; })},
                matched, 0, first);
        }
    }

    // Sets the symbol's message, the taps that fit its spectrum given its decisions: equation (3).
    // It uses up the view's response.
    HWY_NOINLINE void project_spectrum(size_t symbol, const Matrix spectrum, Cells& cells) {
        const Matrix sums = spare_;
        correlate(cells.sent(symbol), spectrum, sums);
        Fill(sums, [&](size_t l, size_t q) HWY_ATTR {
            return TimesPlus(Get(view_.weighted, l, q), Splat(plan_.ridge[l]), Get(sums, l, q));
        });
        taps_.set_inverse(symbol, cells.decided(symbol));
        taps_.apply(symbol, sums, message(symbol));
    }

    // Adds how the symbol in view, at `lag` from its block's centre, moves the gradient.
    HWY_NOINLINE void report_gradient(size_t symbol, float lag, float* totals) const {
        const Matrix message = this->message(symbol);
        const auto slope = [&](size_t l, size_t q) HWY_ATTR {
            return ConjTimes(Get(view_.channel, l, q),
                             Minus(Get(message, l, q), Get(view_.weighted, l, q)))
                .im;
        };
        totals[kOffsetGradient] += lag * SumOver(message, slope);
        totals[kDopplerGradient] += lag * SumOver(message, [&](size_t l, size_t q) HWY_ATTR {
                                        return hn::Mul(slope(l, q), Get(plan_.cosines + q));
                                    });
    }

    // Adds the power of the channel in view, and its moments in the beams' cosine.
    HWY_NOINLINE void report_moments(float* totals) {
        Fill(spare_, [&](size_t l, size_t q) HWY_ATTR {
            return Times(Get(view_.channel, l, q), Get(plan_.cosines + q));
        });
        weigh(spare_, 0, previous_);
        totals[kPower] += Inner(view_.channel, view_.weighted);
        totals[kFirstMoment] += Inner(spare_, view_.weighted);
        totals[kSecondMoment] += Inner(spare_, previous_);
    }

    // Adds the products of each band's taps in the last estimate's measurement to `delays`.
    HWY_NOINLINE void report_delays(float* delays) const {
        const size_t taps = plan_.band_taps;
        for (const Band& band : plan_.band_list) {
            float* own = delays + band.tap * taps;
            for (size_t a = 0; a < taps; ++a) {
                for (size_t b = 0; b <= a; ++b) {
                    own[b * taps + a] = own[a * taps + b] +=
                        Inner(measurement_.row(band.tap + a), measurement_.row(band.tap + b));
                }
            }
        }
    }

protected:
    const BeamPlan& plan_;
    const Format& format_;
    MovingArray array_;
    View view_;

private:
    Matrix message(size_t symbol) const { return messages_.part(symbol, plan_.taps); }

    // Refers (taps, beams) at one symbol to another. With kAdd, it adds to `out`.
    template <bool kAdd = false>
    HWY_NOINLINE void shift(const Matrix in, size_t from, size_t to, const Matrix out) const {
        const float time = format_.times[to] - format_.times[from];
        for (size_t q = 0; q < in.width; q += kLanes) {
            const C turn = array_.turn(q, time);
            for (size_t l = 0; l < in.rows; ++l)
                Put(TimesPlus(Get(in, l, q), turn, kAdd ? Get(out, l, q) : ZeroC()), out, l, q);
        }
    }

    void correlate(const Matrix sent, const Matrix spectrum, const Matrix& sums) const {
        Fill(view_.response, [=](size_t k, size_t q) HWY_ATTR {
            return ConjTimes(Splat(sent.at(0, k)), Get(spectrum, k, q));
        });
        taps_.correlate(view_.response, sums);
    }

    // The left side of equation (4), for `channel`.
    void measure_known(const Estimate& from, const Matrix channel, const Matrix out) const {
        scale_modes(channel, from.window, plan_.damping, out);
        for (const int32_t s : sounded_) {
            shift(channel, from.last, s, spare_);
            weigh(spare_, 0, previous_);
            taps_.apply(s, previous_, spare_);
            shift<true>(spare_, s, from.last, out);
        }
    }

    // Multiplies each mode by its entry of a (windows, taps, beams) table.
    void scale_modes(const Matrix& in, size_t window, const float* table, const Matrix& out) const {
        const float* factors = table + window * plan_.taps * plan_.beams;
        to_modes(in, window, previous_);
        Fill(previous_, [&](size_t l, size_t m) HWY_ATTR {
            return Times(Get(previous_, l, m), Get(factors + l * plan_.beams + m));
        });
        from_modes(previous_, window, out);
    }

    // In these three, `out` must not be `in`.
    void to_modes(const Matrix& in, size_t window, const Matrix& out) const {
        const float* modes = plan_.to_modes + window * plan_.square;
        plan_.folded ? Multiply(Mirrored(in, kToReal, real_), modes, out)
                     : MultiplyComplex(in, modes, out);
    }

    void from_modes(const Matrix& in, size_t window, const Matrix& out) const {
        const float* modes = plan_.from_modes + window * plan_.square;
        if (!plan_.folded) return MultiplyComplex(in, modes, out);
        Multiply(in, modes, real_);
        Mirrored(real_, kToBeams, out);
    }

    void weigh(const Matrix& in, size_t weighting, const Matrix& out) const {
        const float* gram = plan_.grams + weighting * plan_.square;
        if (!plan_.folded) return MultiplyComplex(in, gram, out);
        Multiply(Mirrored(in, kToReal, out), gram, real_);
        Mirrored(real_, kToBeams, out);
    }

    // Into the basis in which grams and modes are real, or back.
    static constexpr Complex kToReal{0.5f, -0.5f}, kToBeams{0.5f, 0.5f};
    static HWY_NOINLINE const Matrix& Mirrored(const Matrix in, Complex own, const Matrix& out) {
        Fill(out, [=](size_t l, size_t q) HWY_ATTR {
            const C mirror = Reversed(Get(in, l, in.width - kLanes - q));
            return TimesPlus(Get(in, l, q), Splat(own), ConjTimes(Splat(own), mirror));
        });
        return out;
    }

    Taps taps_;
    size_t symbol_ = 0;  // to which channel_ refers
    Matrix messages_, channel_, measurement_, spare_, real_, previous_;
    Matrix remainder_, direction_, image_;  // of fit_spectra
    std::vector<int32_t> sounded_;          // its symbols that have certain cells
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
