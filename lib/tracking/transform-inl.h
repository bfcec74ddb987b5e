// Unnormalised DFTs of any length, one in each lane (Stockham's algorithm).
#if defined(DOPPLERBEAM_TRACKING_TRANSFORM_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_TRANSFORM_INL_H
#undef DOPPLERBEAM_TRACKING_TRANSFORM_INL_H
#else
#define DOPPLERBEAM_TRACKING_TRANSFORM_INL_H
#endif

#include <utility>

#include "tracking/matrices-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// One pass. Before it, `stride` transforms are interleaved; after it, `radix` times as many.
template <class Read, class Write>
HWY_INLINE void Pass(const Transform& plan, size_t radix, size_t stride, Read read, Write write) {
    const size_t gap = plan.length / radix;
    const Complex* roots = plan.roots.data();
    for (size_t group = 0; group < gap; group += stride) {
        const size_t end = group + stride;
        size_t to = group * radix;
        if (radix == 4) {
            const C first = All(roots[group]), second = All(roots[2 * group]),
                    third = All(roots[3 * group]);
            for (size_t i = group; i < end; ++i, ++to) {
                const C a = read(i), b = read(i + gap), c = read(i + 2 * gap),
                        e = read(i + 3 * gap);
                const C even = Plus(a, c), odd = Plus(b, e), near = Minus(a, c), far = Minus(b, e);
                C outputs[] = {{hn::Add(near.re, far.im), hn::Sub(near.im, far.re)},
                               Minus(even, odd),
                               {hn::Sub(near.re, far.im), hn::Add(near.im, far.re)}};
                write(to, Plus(even, odd));
                write(to + stride, group ? Times(outputs[0], first) : outputs[0]);
                write(to + 2 * stride, group ? Times(outputs[1], second) : outputs[1]);
                write(to + 3 * stride, group ? Times(outputs[2], third) : outputs[2]);
            }
            continue;
        }
        for (size_t i = group; i < end; ++i, ++to) {
            for (size_t k = 0; k < radix; ++k) {
                C sum = read(i);
                for (size_t n = 1, power = k; n < radix; ++n, power += k) {
                    if (power >= radix) power -= radix;
                    sum = TimesPlus(read(i + n * gap), All(roots[power * gap]), sum);
                }
                write(to + k * stride, Times(sum, All(roots[k * group])));
            }
        }
    }
}

class Transformer {
public:
    void allocate(const Transform& plan, Arena& arena) {
        plan_ = &plan;
        for (float*& strip : strips_) strip = arena.floats(2 * plan.length * kLanes);
    }

    // Calls write(k, value) with the DFT of read(n).
    template <class Read, class Write>
    HWY_INLINE void forward(size_t count, Read read, Write write) {
        const std::vector<size_t>& radices = plan_->radices;
        if (plan_->chirp.empty() && radices.size() > 1 && radices.front() == 4 &&
            radices.back() == 4) {
            // The outer passes do the caller's work too, which spares two trips through memory.
            Pass(*plan_, 4, 1, read, Strip{strips_[0]});
            passes(1, radices.size() - 1, 4);
            return Pass(*plan_, 4, count / 4, Strip{strips_[0]}, write);
        }
        for (size_t n = 0; n < count; ++n) Strip{strips_[0]}(n, read(n));
        if (plan_->chirp.empty()) {
            passes(0, radices.size(), 1);
        } else {
            convolve(count);
        }
        for (size_t k = 0; k < count; ++k) write(k, Strip{strips_[0]}(k));
    }

    // The inverse is the forward DFT with real and imaginary parts swapped.
    template <class Read, class Write>
    HWY_INLINE void inverse(size_t count, Read read, Write write) {
        forward(
            count, [=](size_t k) HWY_ATTR { return Swapped(read(k)); },
            [=](size_t n, C value) HWY_ATTR { write(n, Swapped(value)); });
    }

private:
    struct Strip {
        float* data;
        HWY_INLINE C operator()(size_t i) const { return Get(Matrix{data, 0, kLanes}, i, 0); }
        HWY_INLINE void operator()(size_t i, C value) const {
            Put(value, Matrix{data, 0, kLanes}, i, 0);
        }
    };

    static HWY_INLINE C Swapped(C value) { return {value.im, value.re}; }

    HWY_NOINLINE void passes(size_t first, size_t end, size_t stride) {
        for (size_t index = first; index < end; stride *= plan_->radices[index++]) {
            Pass(*plan_, plan_->radices[index], stride, Strip{strips_[0]}, Strip{strips_[1]});
            std::swap(strips_[0], strips_[1]);
        }
    }

    // Bluestein's algorithm, in place on the first strip.
    HWY_NOINLINE void convolve(size_t count) {
        Strip strip{strips_[0]};
        for (size_t i = 0; i < plan_->length; ++i) {
            strip(i, i < count ? Times(strip(i), All(plan_->chirp[i])) : Nothing());
        }
        passes(0, plan_->radices.size(), 1);
        strip = {strips_[0]};
        for (size_t i = 0; i < plan_->length; ++i)
            strip(i, Swapped(Times(strip(i), All(plan_->filter[i]))));
        passes(0, plan_->radices.size(), 1);
        strip = {strips_[0]};
        for (size_t i = 0; i < count; ++i) strip(i, Times(Swapped(strip(i)), All(plan_->chirp[i])));
    }

    const Transform* plan_;
    float* strips_[2];
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
