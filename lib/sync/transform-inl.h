// Fourier transforms of any length, one in each lane of a vector.
#if defined(DOPPLERBEAM_SYNC_TRANSFORM_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_SYNC_TRANSFORM_INL_H
#undef DOPPLERBEAM_SYNC_TRANSFORM_INL_H
#else
#define DOPPLERBEAM_SYNC_TRANSFORM_INL_H
#endif

#include <gnuradio/dopplerbeam/sync.h>
#include <hwy/highway.h>

#include <cmath>
#include <utility>

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::sync::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, kFrequencies>;
using Real = hn::Vec<Floats>;
constexpr size_t kLanes = hn::MaxLanes(Floats());

struct Complex {
    Real re, im;
};

// A Real and a Complex in memory.
struct alignas(sizeof(float) * kLanes) Lanes {
    float lanes[kLanes];
};
struct Slot {
    Lanes re, im;
    void set(size_t lane, Sample value) {
        re.lanes[lane] = value.real();
        im.lanes[lane] = value.imag();
    }
    Sample at(size_t lane) const { return {re.lanes[lane], im.lanes[lane]}; }
};

HWY_INLINE Real All(float value) { return hn::Set(Floats(), value); }
HWY_INLINE Real Get(const Lanes& from) { return hn::Load(Floats(), from.lanes); }
HWY_INLINE void Put(Real value, Lanes& to) { hn::Store(value, Floats(), to.lanes); }
HWY_INLINE Complex All(Sample value) { return {All(value.real()), All(value.imag())}; }
HWY_INLINE Complex Get(const Slot& slot) { return {Get(slot.re), Get(slot.im)}; }
HWY_INLINE void Put(Complex value, Slot& slot) {
    Put(value.re, slot.re);
    Put(value.im, slot.im);
}

HWY_INLINE Complex Plus(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
HWY_INLINE Complex Minus(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
HWY_INLINE Complex Times(Complex a, Real b) { return {a.re * b, a.im * b}; }
HWY_INLINE Complex Times(Complex a, Complex b) {
    return {hn::NegMulAdd(a.im, b.im, a.re * b.re), hn::MulAdd(a.re, b.im, a.im * b.re)};
}
HWY_INLINE Complex Conjugate(Complex a) { return {a.re, hn::Neg(a.im)}; }
HWY_INLINE Real Power(Complex a) { return hn::MulAdd(a.re, a.re, a.im * a.im); }

// 1 / x, or 0 where x is too small to have an inverse.
HWY_INLINE Real Inverse(Real x) {
    const Real tiny = All(1e-37f);
    return hn::IfThenElseZero(x > tiny, All(1.0f) / hn::Max(x, tiny));
}

// What scales the largest part of `count` slots, `stride` apart, to 1, so that no power overflows.
HWY_INLINE Real UnitScale(const Slot* slots, size_t count, size_t stride) {
    Real largest = All(0.0f);
    for (size_t n = 0; n < count; ++n) {
        const Complex value = Get(slots[n * stride]);
        largest = hn::Max(largest, hn::Max(hn::Abs(value.re), hn::Abs(value.im)));
    }
    return Inverse(largest);
}

// Stockham's algorithm. Only the forward transform is needed: the inverse of a conjugate has the
// same power.
class Transform {
public:
    void resize(size_t length) {
        if (length == twiddles_.size()) return;
        twiddles_.resize(length);
        data_.resize(length);
        spare_.resize(length);
        for (size_t k = 0; k < length; ++k) {
            twiddles_[k] = Sample(std::polar(1.0, -2 * M_PI * k / length));
        }
    }

    Slot* data() { return data_.data(); }

    // Replaces data() by its transform, which may lie at another address.
    Slot* run() {
        for (size_t left = data_.size(), done = 1; left > 1;) {
            size_t radix = left % 4 == 0 ? 4 : 2;
            while (left % radix != 0) ++radix;
            left /= radix;
            radix == 4 ? pass_of_four(left, done) : pass(radix, left, done);
            done *= radix;
            std::swap(data_, spare_);
        }
        return data();
    }

private:
    void pass_of_four(size_t left, size_t done) {
        const size_t quarter = left * done;
        for (size_t p = 0; p < left; ++p) {
            const Complex w1 = All(twiddles_[p * done]), w2 = All(twiddles_[2 * p * done]),
                          w3 = All(twiddles_[3 * p * done]);
            const Slot* in = &data_[p * done];
            Slot* out = &spare_[4 * p * done];
            for (size_t q = 0; q < done; ++q) {
                const Complex a = Get(in[q]), b = Get(in[q + quarter]),
                              c = Get(in[q + 2 * quarter]), d = Get(in[q + 3 * quarter]);
                const Complex even = Plus(a, c), odd = Plus(b, d), near = Minus(a, c);
                const Complex turned = {b.im - d.im, d.re - b.re};
                Put(Plus(even, odd), out[q]);
                Put(Times(Plus(near, turned), w1), out[q + done]);
                Put(Times(Minus(even, odd), w2), out[q + 2 * done]);
                Put(Times(Minus(near, turned), w3), out[q + 3 * done]);
            }
        }
    }

    void pass(size_t radix, size_t left, size_t done) {
        const size_t part = left * done, length = data_.size();
        for (size_t p = 0; p < left; ++p) {
            for (size_t k = 0; k < radix; ++k) {
                const Complex twiddle = All(twiddles_[k * p * done]);
                for (size_t q = 0; q < done; ++q) {
                    const Slot* in = &data_[p * done + q];
                    Complex sum = Get(in[0]);
                    for (size_t j = 1, angle = 0; j < radix; ++j) {
                        angle += k * part;
                        if (angle >= length) angle -= length;
                        sum = Plus(sum, Times(Get(in[j * part]), All(twiddles_[angle])));
                    }
                    Put(Times(sum, twiddle), spare_[(radix * p + k) * done + q]);
                }
            }
        }
    }

    std::vector<Sample> twiddles_;
    std::vector<Slot> data_, spare_;
};

// The antenna that stands for share `index` of `shares` equal shares of the array: the first that
// is not all zero in `rows` rows.
HWY_INLINE size_t LiveAntenna(const Sample* samples, size_t rows, size_t antennas, size_t index,
                              size_t shares) {
    const size_t last = (index + 1) * antennas / shares - 1;
    for (size_t antenna = index * antennas / shares; antenna < last; ++antenna) {
        for (size_t n = 0; n < rows; ++n) {
            if (samples[n * antennas + antenna] != Sample()) return antenna;
        }
    }
    return last;
}

}  // namespace gr::dopplerbeam::sync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
