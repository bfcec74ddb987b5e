// Between the subcarriers and the taps, band by band.
#if defined(DOPPLERBEAM_TRACKING_TAPS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_TAPS_INL_H
#undef DOPPLERBEAM_TRACKING_TAPS_INL_H
#else
#define DOPPLERBEAM_TRACKING_TAPS_INL_H
#endif

#include <algorithm>

#include "tracking/matrices-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// Each symbol has a "square", a real matrix for each band: (taps, padded(band_taps)) floats.
class Taps {
public:
    Taps(const Plan& plan, size_t symbols)
        : plan_(plan), symbols_(symbols), width_(padded(plan.band_taps)) {}

    void allocate(Arena& arena) {
        scaled_ = arena.floats(padded(plan_.subcarriers) * width_);
        square_ = arena.floats(plan_.band_taps * width_);
        squares_ = arena.floats(symbols_ * plan_.taps * width_);
        powers_ = arena.floats(symbols_ * padded(plan_.subcarriers));
    }

    float* square(size_t symbol) const { return squares_ + symbol * plan_.taps * width_; }

    // Makes the symbol's square the taps' products over a row of `cells`: P of equation (3).
    void set_products(size_t symbol, const Matrix& cells) const {
        update_powers(symbol, cells);
        products(powers(symbol), square(symbol));
        powers(symbol)[0] = -1;  // so that it is not taken for an inverse
    }

    // Makes it the inverse of those, with the ridge. That is kept while the cells' powers stay.
    void set_inverse(size_t symbol, const Matrix& cells) const {
        if (!update_powers(symbol, cells) && square(symbol)[0] > 0) return;
        products(powers(symbol), square(symbol));
        invert(square(symbol));
    }

    // The (subcarriers, columns) response of a (taps, columns) channel. Here and in `gain`, a
    // channel may lack the last band's last taps.
    void respond(const Matrix& channel, const Matrix& response) const {
        for (const Band& band : plan_.band_list)
            respond(channel, band.first, response.from(band.first, band.count));
    }

    // The same on the subcarriers from `first` on, which lie in one band.
    void respond(const Matrix& channel, size_t first, const Matrix& response) const {
        const Matrix own = part(channel, plan_.band_list[first / plan_.band_width]);
        Multiply({plan_.tap_vectors + first * width_, width_, 1, own.rows, own.data, 2 * own.width,
                  response.data},
                 response.rows);
    }

    // The transpose of `respond`.
    void correlate(const Matrix& cells, const Matrix& sums) const {
        for (const Band& band : plan_.band_list) {
            Multiply({vectors(band), 1, width_, band.count, cells.re(band.first), 2 * cells.width,
                      sums.re(band.tap)},
                     plan_.band_taps);
        }
    }

    // A symbol's square times a (taps, columns) matrix.
    void apply(size_t symbol, const Matrix& in, const Matrix& out) const {
        for (const Band& band : plan_.band_list) {
            Multiply({square(symbol) + band.tap * width_, width_, 1, plan_.band_taps,
                      in.re(band.tap), 2 * in.width, out.re(band.tap)},
                     plan_.band_taps);
        }
    }

    // The (subcarriers) products of two channels' responses, without a second response.
    void gain(const Matrix channel, const Matrix weighted, float* out) const {
        const size_t width = width_;
        for (const Band& band : plan_.band_list) {
            const Matrix own = part(channel, band);
            tap_products(own, part(weighted, band));
            Multiply(
                {vectors(band), width, 1, own.rows, square_, width, scaled_ + band.first * width},
                band.count);
        }
        const float *all = plan_.tap_vectors, *scaled = scaled_;
        SumRows({nullptr, plan_.subcarriers, width}, out, [=](size_t k, size_t l) HWY_ATTR {
            return hn::Mul(Get(all + k * width + l), Get(scaled + k * width + l));
        });
    }

private:
    const float* vectors(const Band& band) const { return plan_.tap_vectors + band.first * width_; }

    Matrix part(const Matrix& channel, const Band& band) const {
        return channel.from(band.tap, std::min(plan_.band_taps, channel.rows - band.tap));
    }

    float* powers(size_t symbol) const { return powers_ + symbol * padded(plan_.subcarriers); }

    // Notes the powers of a symbol's cells. Returns whether any changed.
    bool update_powers(size_t symbol, const Matrix cells) const {
        float* kept = powers(symbol);
        return 0 != SumOver(cells, [=](size_t, size_t k) HWY_ATTR {
                   const V before = Get(kept + k);
                   Put(Norm(Get(cells, 0, k)), kept + k);
                   return hn::Abs(hn::Sub(Get(kept + k), before));
               });
    }

    // The taps' products over cells of these (subcarriers) powers.
    void products(const float* powers, float* square) const {
        const float* all = plan_.tap_vectors;
        float* scaled = scaled_;
        for (size_t k = 0, width = width_; k < plan_.subcarriers; ++k) {
            for (size_t at = k * width; at < (k + 1) * width; at += kLanes)
                Put(hn::Mul(Get(all + at), Splat(powers[k])), scaled + at);
        }
        for (const Band& band : plan_.band_list) {
            Multiply({vectors(band), 1, width_, band.count, scaled + band.first * width_, width_,
                      square + band.tap * width_},
                     plan_.band_taps, 0, plan_.band_taps);
        }
    }

    // Adds the plan's ridge, and inverts.
    void invert(float* square) const {
        for (const Band& band : plan_.band_list) {
            float* own = square + band.tap * width_;
            for (size_t l = 0; l < plan_.band_taps; ++l)
                own[l * width_ + l] += plan_.ridge[band.tap + l];
            Invert(own, plan_.band_taps);
        }
    }

    // The products are symmetric, so those left of the diagonal count twice instead.
    void tap_products(const Matrix channel, const Matrix weighted) const {
        const size_t taps = channel.rows, width = width_;
        for (size_t a = 0; a < taps; ++a) {
            std::fill_n(square_ + a * width, width, 0.0f);
            for (size_t first = 0; first <= a; first += kLanes) {
                V sums[kLanes];
                for (V& sum : sums) sum = hn::Zero(d);
                for (size_t q = 0; q < channel.width; q += kLanes) {
                    const C tap = Get(channel, a, q);
#pragma GCC unroll 16
                    for (size_t i = 0; i < kLanes; ++i) {
                        if (first + i <= a)
                            sums[i] = DotPlus(tap, Get(weighted, first + i, q), sums[i]);
                    }
                }
                const V products = Totals(0, [&](size_t i) HWY_ATTR { return sums[i]; });
                const auto left = hn::Lt(hn::Iota(d, first), Splat(static_cast<float>(a)));
                Put(hn::Add(products, hn::IfThenElseZero(left, products)),
                    square_ + a * width + first);
            }
        }
    }

    const Plan& plan_;
    const size_t symbols_, width_;
    float *scaled_, *square_, *squares_, *powers_;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
