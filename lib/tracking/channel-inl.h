// A frame's channel: estimated from the symbols' messages, and applied to one symbol at a time.
#if defined(DOPPLERBEAM_TRACKING_CHANNEL_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_CHANNEL_INL_H
#undef DOPPLERBEAM_TRACKING_CHANNEL_INL_H
#else
#define DOPPLERBEAM_TRACKING_CHANNEL_INL_H
#endif

#include <utility>

#include "tracking/array-inl.h"
#include "tracking/cells-inl.h"
#include "tracking/known_fit-inl.h"
#include "tracking/ripples-inl.h"
#include "tracking/taps-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// A channel as one symbol sees it, through one set of antenna weights.
struct View {
    Matrix channel, weighted;  // (taps, beams); the second is times the gram
    float* gain;               // (subcarriers) after combining
};

class ChannelEstimator {
public:
    ChannelEstimator(const BeamPlan& plan, const Format& format)
        : plan_(plan),
          format_(format),
          array_(plan),
          taps_(plan, format.symbols),
          ripples_(plan, taps_) {}

    void allocate(Arena& arena) {
        const size_t taps = plan_.taps, beams = plan_.beams, count = plan_.subcarriers;
        array_.allocate(arena);
        messages_ = arena.matrix(format_.symbols * taps, beams);
        for (Matrix* matrix :
             {&channel_, &measurement_, &spare_, &real_, &previous_, &view_.channel,
              &view_.weighted, &remainder_, &direction_, &image_}) {
            *matrix = arena.matrix(taps, beams);
        }
        raw_messages_ = arena.matrix(format_.cleanings ? messages_.rows : 0, beams);
        response_ = arena.matrix(padded(count), beams);
        strip_ = arena.matrix(count, kMaxLanes);
        for (Matrix* matrix : {&strip_taps_, &strip_sums_}) *matrix = arena.matrix(taps, kMaxLanes);
        ripples_.allocate(arena);
        view_.gain = arena.floats(count);
        taps_.allocate(arena);
    }

    void reset() {
        set_taps(plan_.taps);
        for (const Matrix& matrix : {channel_, view_.weighted}) Clear(matrix);
    }

    // Sets the channel from the messages of decided symbols: equation (5). Unless it is `carried`,
    // it may lack the last taps that hold an `omitted` share of their band's power.
    HWY_NOINLINE void estimate(const Estimate& from, bool carried, float omitted = 0) {
        const size_t last = from.last, coefficients = from.window * plan_.taps * plan_.beams;
        std::copy_n(message(last).data, spare_.floats(), spare_.data);
        for (size_t s = from.first; s < last; ++s) shift<true>(message(s), s, last, spare_);
        set_taps(omitted > 0 && !carried ? needed_taps(spare_, omitted) : plan_.taps);
        if (carried) {
            if (last != symbol_) shift(channel_, symbol_, last, channel_);
            to_modes(channel_, from.window, previous_);
        }
        const Matrix sums = spare_.from(0, channel_.rows);
        to_modes(sums, from.window, measurement_);
        const float* wiener = carried ? plan_.wiener : plan_.fresh;
        Fill(sums, [&](size_t l, size_t m) HWY_ATTR {
            const size_t at = coefficients + l * plan_.beams + m;
            C sum = Get(measurement_, l, m);
            if (carried) sum = TimesPlus(Get(previous_, l, m), Get(plan_.damping + at), sum);
            return Times(sum, Get(wiener + at));
        });
        from_modes(sums, from.window, channel_);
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
            const Matrix sent = cells.sent(s), own = spectrum(s);
            for (size_t q = 0; q < plan_.beams; q += kMaxLanes) {
                correlate(sent, [=](size_t k, size_t i) HWY_ATTR { return Get(own, k, q + i); });
                put_strip(strip_sums_, spare_, q);
            }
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
        responded_ = false;
    }

    // Returns the view's gain on the subcarriers.
    HWY_NOINLINE const float* respond() {
        taps_.gain(view_.channel, view_.weighted, view_.gain);
        for (size_t k = 0; k < padded(plan_.subcarriers); k += kLanes)
            Put(hn::Max(Get(view_.gain + k), Splat(kTiny)), view_.gain + k);
        if (format_.solver_steps) response();
        return view_.gain;
    }

    // The matched filter's output for a spectrum whose rows are padded to whole vectors.
    HWY_NOINLINE void match_spectrum(const Matrix spectrum, const Matrix& matched) const {
        for (size_t first = 0; first < plan_.subcarriers; first += kMaxLanes) {
            // A response that nothing else needs is made piece by piece, in the nearest cache.
            const Matrix piece = response_.from(responded_ ? first : 0, kMaxLanes);
            if (!responded_) taps_.respond(view_.channel, first, piece);
            for (size_t k = 0; k < kMaxLanes; k += kLanes)
                Put(RowProducts(piece.from(k, kLanes), spectrum.from(first + k, kLanes)), matched,
                    0, first + k);
        }
    }

    // Sets the symbol's message, the taps that fit its spectrum given its decisions: equation (3).
    // If the spectrum is a residual's, `cancelled` are the cells to put back, without their ICI.
    HWY_NOINLINE void project_spectrum(size_t symbol, const Matrix spectrum,
                                       const Matrix* cancelled, Cells& cells) {
        const Matrix sent = cells.sent(symbol), weighted = view_.weighted, strip = strip_;
        taps_.set_inverse(symbol, cells.decided(symbol));
        for (size_t q = 0; q < plan_.beams; q += kMaxLanes) {
            const Matrix expected = strip_taps_.from(0, weighted.rows), sums = strip_sums_;
            Fill(expected, [=](size_t l, size_t i) HWY_ATTR { return Get(weighted, l, q + i); });
            if (cancelled) {
                taps_.respond(expected, strip);
                correlate(sent, [=, back = *cancelled](size_t k, size_t i) HWY_ATTR {
                    return TimesPlus(Get(strip, k, i), Splat(back.at(0, k)),
                                     Get(spectrum, k, q + i));
                });
            } else {
                correlate(sent,
                          [=](size_t k, size_t i) HWY_ATTR { return Get(spectrum, k, q + i); });
            }
            Fill(sums.from(0, expected.rows), [&](size_t l, size_t i) HWY_ATTR {
                return TimesPlus(Get(expected, l, i), Splat(plan_.ridge[l]), Get(sums, l, i));
            });
            taps_.apply(symbol, sums, strip_taps_);
            put_strip(strip_taps_, message(symbol), q);
        }
    }

    // Takes the channel's ICI out of the message that the first pass left, and moves the symbol's
    // common phase to where the message best matches the channel. `again`: it was cleaned before.
    HWY_NOINLINE void clean(size_t symbol, bool again, Cells& cells) {
        const Matrix message = this->message(symbol), raw = raw_messages_.part(symbol, plan_.taps);
        const Matrix source = again ? raw : message, channel = view_.channel, ici = spare_;
        shift(channel_, symbol_, symbol, channel);
        ripples_.interference(symbol, channel, cells.sent(symbol), ici);
        C match = ZeroC();
        for (size_t l = 0; l < channel.rows; ++l) {
            for (size_t q = 0; q < channel.width; q += kLanes)
                match = ConjTimesPlus(Get(channel, l, q), Minus(Get(source, l, q), Get(ici, l, q)),
                                      match);
        }
        const C turn = Splat(cells.turn_towards(symbol, Total(match) + kTiny));
        Fill(message, [=](size_t l, size_t q) HWY_ATTR {
            const C turned = ConjTimes(turn, Get(source, l, q));
            Put(turned, raw, l, q);
            return Minus(turned, Get(ici, l, q));
        });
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
    // The view's (subcarriers, beams) response.
    const Matrix& response() {
        if (!std::exchange(responded_, true)) taps_.respond(view_.channel, response_);
        return response_;
    }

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

    // How many taps the channel and its view have.
    void set_taps(size_t count) {
        channel_.rows = view_.channel.rows = view_.weighted.rows = count;
    }

    size_t needed_taps(const Matrix& sums, float omitted) const {
        const Matrix band = sums.from(sums.rows - plan_.band_taps, plan_.band_taps);
        float allowed = omitted * Inner(band, band);
        size_t count = 0;
        for (; count + 1 < band.rows; ++count) {
            const Matrix tap = band.row(band.rows - 1 - count);
            if (!((allowed -= Inner(tap, tap)) > 0)) break;
        }
        return sums.rows - count;
    }

    // Lane i is the sum of conj(a) b along row i.
    static HWY_INLINE C RowProducts(const Matrix a, const Matrix b) {
        C sums[kLanes];
#pragma GCC unroll 16
        for (size_t i = 0; i < kLanes; ++i) {
            sums[i] = ConjTimes(Get(a, i, 0), Get(b, i, 0));
            for (size_t q = kLanes; q < a.width; q += kLanes)
                sums[i] = ConjTimesPlus(Get(a, i, q), Get(b, i, q), sums[i]);
        }
        return {Totals(0, [&](size_t i) HWY_ATTR { return sums[i].re; }),
                Totals(0, [&](size_t i) HWY_ATTR { return sums[i].im; })};
    }

    // Sets `strip_sums_` to b of equation (3), for the strip of a spectrum(subcarrier, column).
    template <class Spectrum>
    HWY_INLINE void correlate(const Matrix sent, Spectrum spectrum) const {
        Fill({strip_.data, strip_.rows, kMaxLanes}, [=](size_t k, size_t i) HWY_ATTR {
            return ConjTimes(Splat(sent.at(0, k)), spectrum(k, i));
        });
        taps_.correlate(strip_, strip_sums_);
    }

    static void put_strip(const Matrix strip, const Matrix out, size_t first) {
        for (size_t l = 0; l < strip.rows; ++l) {
            for (size_t i = 0; i < kMaxLanes; i += kLanes) Put(Get(strip, l, i), out, l, first + i);
        }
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
        Mirrored(real_.from(0, in.rows), kToBeams, out);
    }

    void weigh(const Matrix& in, size_t weighting, const Matrix& out) const {
        const float* gram = plan_.grams + weighting * plan_.square;
        if (!plan_.folded) return MultiplyComplex(in, gram, out);
        Multiply(Mirrored(in, kToReal, out), gram, real_);
        Mirrored(real_.from(0, in.rows), kToBeams, out);
    }

    // Into the basis in which grams and modes are real, or back.
    static constexpr Complex kToReal{0.5f, -0.5f}, kToBeams{0.5f, 0.5f};
    static HWY_NOINLINE Matrix Mirrored(const Matrix in, Complex own, const Matrix& room) {
        const Matrix out = room.from(0, in.rows);
        Fill(out, [=](size_t l, size_t q) HWY_ATTR {
            const C mirror = Reversed(Get(in, l, in.width - kLanes - q));
            return TimesPlus(Get(in, l, q), Splat(own), ConjTimes(Splat(own), mirror));
        });
        return out;
    }

    Taps taps_;
    Ripples ripples_;
    size_t symbol_ = 0;  // to which channel_ refers
    Matrix messages_, channel_, measurement_, spare_, real_, previous_;
    Matrix raw_messages_;  // with their ICI
    Matrix response_;
    bool responded_ = false;                  // whether that is the view's
    Matrix strip_, strip_taps_, strip_sums_;  // kMaxLanes beams at a time stay in the nearest cache
    Matrix remainder_, direction_, image_;    // of fit_spectra
    std::vector<int32_t> sounded_;            // its symbols that have certain cells
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
