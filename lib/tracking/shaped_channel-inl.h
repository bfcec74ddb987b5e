// A frame's samples and its channel, on the shapes. Its methods are those of BeamChannel.
#if defined(DOPPLERBEAM_TRACKING_SHAPED_CHANNEL_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_SHAPED_CHANNEL_INL_H
#undef DOPPLERBEAM_TRACKING_SHAPED_CHANNEL_INL_H
#else
#define DOPPLERBEAM_TRACKING_SHAPED_CHANNEL_INL_H
#endif

#include "tracking/known_fit-inl.h"
#include "tracking/shaped_array-inl.h"
#include "tracking/taps-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// The estimate is kept in its window's modes. Shapes are orthonormal under weighting 0.
class ShapedChannel {
public:
    static constexpr bool kCleans = false;

    ShapedChannel(const ShapePlan& plan, const Format& format, const Batch& batch)
        : plan_(plan),
          format_(format),
          batch_(batch),
          array_(plan),
          taps_(plan, format.symbols),
          links_(KeptLinks()) {
        links_.use(plan);
    }

    void allocate(Arena& arena) {
        const size_t symbols = format_.symbols, shapes = plan_.count, count = plan_.subcarriers;
        array_.allocate(arena);
        taps_.allocate(arena);
        samples_ = arena.matrix(symbols * plan_.antennas, count);
        residual_ = arena.matrix(plan_.antennas, count);
        spectra_ = arena.matrix(symbols * shapes, count);
        for (Matrix* matrix : {&response_, &wanted_, &spare_spectrum_})
            *matrix = arena.matrix(shapes, count);
        gain_ = arena.floats(count);
        messages_ = arena.matrix(symbols * shapes, plan_.taps);
        for (Matrix* matrix : {&view_, &weighted_, &slope_, &sums_})
            *matrix = arena.matrix(shapes, plan_.taps);
        for (Matrix* matrix : {&estimate_, &measurement_, &previous_, &term_, &direction_, &image_})
            *matrix = arena.matrix(plan_.modes, plan_.taps);
        beams_ = arena.matrix(plan_.beams, plan_.taps);
    }

    void calibrate() { array_.calibrate(batch_.scales); }

    void begin(size_t frame, bool rereads) {
        frame_ = batch_.samples + frame * batch_.frame_step;
        rereads_ = rereads;
        array_.tune(batch_.offsets[frame]);
        window_ = last_ = weighting_ = 0;
        Clear(estimate_), Clear(view_);
    }

    float analyse(size_t symbol) {
        // The samples come from main memory, a symbol's work ahead of their turn.
        const Complex* next = symbol + 1 < format_.symbols
                                  ? frame_ + (symbol + 1) * batch_.symbol_step
                                  : frame_ + batch_.frame_step;
        for (size_t i = 0; i < std::min(plan_.antennas * plan_.subcarriers, kFetchedAhead);
             i += 64 / sizeof(Complex))
            __builtin_prefetch(next + i);
        array_.load(frame_ + symbol * batch_.symbol_step, format_.times[symbol], samples(symbol));
        return array_.analyse(samples(symbol), 0, spectrum(symbol));
    }

    HWY_NOINLINE void estimate(const Estimate& from, bool carried, float /*omitted*/ = 0) {
        const bool same = size_t(from.window) == window_ && size_t(from.last) == last_;
        if (carried && !same)
            apply(links_.between(window_, from.window, lag(from.last)), estimate_, previous_);
        window_ = from.window, last_ = from.last;
        Clear(measurement_);
        for (size_t s = from.first; s <= last_; ++s) add_seen(s, message(s), measurement_);
        const float *wiener = table(carried ? plan_.wiener : plan_.fresh),
                    *damping = table(plan_.damping);
        const Matrix measurement = measurement_, previous = same ? estimate_ : previous_;
        Fill(estimate_, [=](size_t m, size_t l) HWY_ATTR {
            C sum = Get(measurement, m, l);
            if (carried)
                sum = TimesPlus(Get(previous, m, l), Get(damping + m * previous.width + l), sum);
            return Times(sum, Get(wiener + m * previous.width + l));
        });
    }

    HWY_NOINLINE void fit_known(const Estimate& from, Cells& cells) {
        window_ = from.window, last_ = from.last;
        Clear(measurement_);
        sounded_.clear();
        for (size_t s = from.first; s <= last_; ++s) {
            if (!(Inner(cells.decided(s), cells.decided(s)) > 0)) continue;
            sounded_.push_back(s);
            taps_.set_products(s, cells.decided(s));
            analyse(s);
            correlate(cells.sent(s), spectrum(s), sums_);
            add_seen(s, sums_, measurement_);
        }
        FitKnown(
            {estimate_, measurement_, direction_, image_},
            [&]() HWY_ATTR { return scale(measurement_, plan_.wiener, previous_); },
            [&]() HWY_ATTR {
                scale(direction_, plan_.damping, image_);
                for (const size_t s : sounded_) {
                    apply(link(Links::kShapes, s), direction_, slope_);
                    apply_square(s, slope_, sums_);
                    add_seen(s, sums_, image_);
                }
            });
    }

    void view(size_t symbol, size_t weighting) {
        apply(link(Links::kShapes, symbol), estimate_, view_);
        if ((weighting_ = weighting)) apply(plan_.gram(weighting), view_, weighted_);
    }

    HWY_NOINLINE const float* respond() {
        expand(view_, response_);
        if (weighting_) expand(weighted_, wanted_);
        const Matrix response = response_, weighted = weighting_ ? wanted_ : response_;
        float* gain = gain_;
        for (size_t k = 0; k < response.width; k += kLanes) {
            V sum = hn::Zero(d);
            for (size_t m = 0; m < response.rows; ++m)
                sum = hn::Add(sum, Dot(Get(response, m, k), Get(weighted, m, k)));
            Put(hn::Max(sum, Splat(kTiny)), gain + k);
        }
        return gain;
    }

    void match(size_t symbol, size_t weighting, const Matrix& matched) {
        if (weighting) array_.analyse(samples(symbol), weighting, spare_spectrum_);
        match_spectrum(weighting ? spare_spectrum_ : spectrum(symbol), matched);
    }

    void match_sent(const Matrix& cells, size_t weighting, const Matrix& matched) {
        send(cells);
        array_.analyse(residual_, weighting, spare_spectrum_);
        match_spectrum(spare_spectrum_, matched);
    }

    HWY_NOINLINE float match_cleaned(size_t symbol, const Matrix& sent, const Matrix& matched) {
        send(sent);
        Combine(samples(symbol), -1, residual_, residual_);
        const float power = array_.analyse(residual_, 0, spare_spectrum_);
        Combine(wanted_, 1, spare_spectrum_, spare_spectrum_);
        match_spectrum(spare_spectrum_, matched);
        return power;
    }

    HWY_NOINLINE void project(size_t symbol, bool cleaned, Cells& cells) {
        correlate(cells.sent(symbol), cleaned ? spare_spectrum_ : spectrum(symbol), sums_);
        const Matrix expected = weighting_ ? weighted_ : view_, sums = sums_;
        const float* ridge = plan_.ridge;
        Fill(sums, [=](size_t m, size_t l) HWY_ATTR {
            return TimesPlus(Get(expected, m, l), Get(ridge + l), Get(sums, m, l));
        });
        taps_.set_inverse(symbol, cells.decided(symbol));
        apply_square(symbol, sums_, message(symbol));
    }

    HWY_NOINLINE void report_gradient(size_t symbol, float lag, float* totals) {
        apply(link(Links::kSlopes, symbol), estimate_, slope_);
        const Matrix message = this->message(symbol), view = view_;
        const auto along = [=](const Matrix change) HWY_ATTR {
            return SumOver(message, [=](size_t m, size_t l) HWY_ATTR {
                return ConjTimes(Get(change, m, l), Minus(Get(message, m, l), Get(view, m, l))).im;
            });
        };
        totals[kOffsetGradient] += lag * along(view_);
        totals[kDopplerGradient] += lag * along(slope_);
    }

    // It follows report_gradient.
    void report_moments(float* totals) const {
        totals[kPower] += Inner(view_, view_);
        totals[kFirstMoment] += Inner(slope_, view_);
        totals[kSecondMoment] += Inner(slope_, slope_);
    }

    HWY_NOINLINE void report_delays(float* delays) const {
        const size_t taps = plan_.taps, width = measurement_.width;
        for (size_t a = 0; a < taps; ++a) {
            Multiply({measurement_.data + a, 0, width, 2 * plan_.modes, measurement_.data, width,
                      term_.data},
                     1);
            for (size_t b = 0; b < taps; ++b) delays[a * taps + b] += term_.data[b];
        }
    }

    HWY_NOINLINE void measure(size_t symbol, float* sums) const {
        const size_t antennas = plan_.antennas;
        for (size_t r = 0; r < antennas; ++r) {
            const Matrix received = samples(symbol).row(r), residual = residual_.row(r);
            C products = ZeroC();
            for (size_t n = 0; n < residual.width; n += kLanes) {
                const C error = Get(residual, 0, n);
                products = ConjTimesPlus(Minus(Get(received, 0, n), error), error, products);
            }
            sums[r] += Total(products.re), sums[antennas + r] += Total(products.im);
            sums[2 * antennas + r] += Inner(residual, residual);
        }
    }

    HWY_NOINLINE void report_channel(size_t symbol, Complex turn, Complex* out) {
        apply(link(Links::kBeams, symbol), estimate_, beams_);
        turn *= array_.turn(format_.times[symbol]);
        for (size_t l = 0; l < plan_.taps; ++l) {
            for (size_t q = 0; q < plan_.beams; ++q) *out++ = beams_.at(q, l) * turn;
        }
    }

private:
    static constexpr size_t kFetchedAhead = 512;

    // Making them again in each call would cost as much as several frames do.
    static Links& KeptLinks() {
        thread_local Links links;
        return links;
    }

    Matrix samples(size_t symbol) const {
        return samples_.part(rereads_ ? symbol : 0, plan_.antennas);
    }
    Matrix spectrum(size_t symbol) const { return spectra_.part(symbol, plan_.count); }
    Matrix message(size_t symbol) const { return messages_.part(symbol, plan_.count); }
    float lag(size_t symbol) const { return format_.times[symbol] - format_.times[last_]; }
    const float* link(Links::Target target, size_t symbol) {
        return links_.to(target, window_, lag(symbol));
    }
    const float* table(const float* all) const {
        return all + window_ * plan_.modes * estimate_.width;
    }

    // In these, `out` must not be `in`.
    void apply(const float* link, const Matrix& in, const Matrix& out) const {
        Multiply({link, 2 * in.rows, 1, 2 * in.rows, in.data, in.width, out.data}, 2 * out.rows, 0,
                 plan_.taps);
    }

    // Adds to the window's modes what a symbol's shapes show of them: the adjoint of its view.
    void add_seen(size_t symbol, const Matrix& in, const Matrix& out) {
        Multiply({link(Links::kShapes, symbol), 1, 2 * out.rows, 2 * in.rows, in.data, in.width,
                  term_.data},
                 2 * out.rows, 0, plan_.taps);
        Combine(out, 1, term_, out);
    }

    void apply_square(size_t symbol, const Matrix& in, const Matrix& out) const {
        Multiply({in.data, in.width, 1, plan_.taps, taps_.square(symbol), in.width, out.data},
                 2 * out.rows, 0, plan_.taps);
    }

    void expand(const Matrix& in, const Matrix& out) const {
        Multiply({in.data, in.width, 1, plan_.taps, plan_.responses, out.width, out.data},
                 2 * out.rows);
    }

    Matrix scale(const Matrix in, const float* all, const Matrix out) const {
        const float* factors = table(all);
        Fill(out, [=](size_t m, size_t l)
                      HWY_ATTR { return Times(Get(in, m, l), Get(factors + m * in.width + l)); });
        return out;
    }

    void correlate(const Matrix sent, const Matrix spectrum, const Matrix& out) const {
        Fill(wanted_, [=](size_t m, size_t k)
                          HWY_ATTR { return ConjTimes(Get(sent, 0, k), Get(spectrum, m, k)); });
        Multiply(
            {wanted_.data, wanted_.width, 1, wanted_.width, plan_.tap_vectors, out.width, out.data},
            2 * out.rows, 0, plan_.taps);
    }

    // Puts in `residual_` the samples that a row of cells gives, and in `wanted_` their spectrum.
    HWY_NOINLINE void send(const Matrix cells) {
        const Matrix response = response_;
        Fill(wanted_, [=](size_t m, size_t k)
                          HWY_ATTR { return Times(Get(response, m, k), Get(cells, 0, k)); });
        array_.synthesise(wanted_, residual_);
    }

    HWY_NOINLINE void match_spectrum(const Matrix spectrum, const Matrix matched) const {
        const Matrix response = response_;
        Fill(matched, [=](size_t, size_t k) HWY_ATTR {
            C sum = ZeroC();
            for (size_t m = 0; m < response.rows; ++m)
                sum = Plus(sum, ConjTimes(Get(response, m, k), Get(spectrum, m, k)));
            return sum;
        });
    }

    const ShapePlan& plan_;
    const Format& format_;
    const Batch& batch_;
    ShapedArray array_;
    Taps taps_;
    Links& links_;
    const Complex* frame_ = nullptr;
    bool rereads_ = true;
    size_t window_ = 0, last_ = 0;  // the estimate's window, and the symbol to which it refers
    size_t weighting_ = 0;          // the view's
    Matrix samples_, residual_, spectra_, response_, wanted_, spare_spectrum_;
    float* gain_;
    Matrix messages_, view_, weighted_, slope_, sums_;                     // on the shapes
    Matrix estimate_, measurement_, previous_, term_, direction_, image_;  // on the modes
    Matrix beams_;
    std::vector<size_t> sounded_;  // the symbols of fit_known that have certain cells
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
