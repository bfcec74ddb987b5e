// A DFT of any size down the rows of scratch memory: each lane is a transform of its own.
#if defined(DOPPLERBEAM_FFT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_FFT_INL_H
#undef DOPPLERBEAM_FFT_INL_H
#else
#define DOPPLERBEAM_FFT_INL_H
#endif

#include <utility>

#include "fft_plan.h"
#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::HWY_NAMESPACE::lanes {

HWY_INLINE void Butterfly(C (&x)[2]) {
    const C sum = Plus(x[0], x[1]);
    x[1] = Minus(x[0], x[1]);
    x[0] = sum;
}

HWY_INLINE void Butterfly(C (&x)[3]) {
    const C sum = Plus(x[1], x[2]), turned = Times(Minus(x[1], x[2]), Splat(0.866025404f));
    const C middle = TimesPlus(sum, Splat(-0.5f), x[0]);
    x[0] = Plus(x[0], sum);
    x[1] = MinusJ(middle, turned);
    x[2] = PlusJ(middle, turned);
}

HWY_INLINE void Butterfly(C (&x)[4]) {
    const C a = Plus(x[0], x[2]), b = Minus(x[0], x[2]), c = Plus(x[1], x[3]),
            d = Minus(x[1], x[3]);
    x[0] = Plus(a, c);
    x[1] = MinusJ(b, d);
    x[2] = Minus(a, c);
    x[3] = PlusJ(b, d);
}

HWY_INLINE void Butterfly(C (&x)[5]) {
    const V cos1 = Splat(0.309016994f), cos2 = Splat(-0.809016994f);
    const V sin1 = Splat(0.951056516f), sin2 = Splat(0.587785252f);
    const C a = Plus(x[1], x[4]), b = Plus(x[2], x[3]), c = Minus(x[1], x[4]),
            d = Minus(x[2], x[3]);
    const C even1 = TimesPlus(b, cos2, TimesPlus(a, cos1, x[0])),
            odd1 = TimesPlus(d, sin2, Times(c, sin1));
    const C even2 = TimesPlus(b, cos1, TimesPlus(a, cos2, x[0]));
    const C odd2 = TimesPlus(d, hn::Neg(sin1), Times(c, sin2));
    x[0] = Plus(x[0], Plus(a, b));
    x[1] = MinusJ(even1, odd1);
    x[2] = MinusJ(even2, odd2);
    x[3] = PlusJ(even2, odd2);
    x[4] = PlusJ(even1, odd1);
}

// The rest of a butterfly of 8, once x[i] and x[i + 4] hold the sum and the difference of those
// two.
HWY_INLINE void FinishButterfly(C (&x)[8]) {
    const C even[4] = {Plus(x[0], x[2]), MinusJ(x[4], x[6]), Minus(x[0], x[2]), PlusJ(x[4], x[6])};
    const C odd[4] = {Plus(x[1], x[3]), MinusJ(x[5], x[7]), Minus(x[1], x[3]), PlusJ(x[5], x[7])};
    const V up = Splat(0.707106781f), down = Splat(-0.707106781f);
    const C first = MinusJ(odd[1], odd[1]), third = PlusJ(odd[3], odd[3]);
    x[0] = Plus(even[0], odd[0]);
    x[1] = TimesPlus(first, up, even[1]);
    x[2] = MinusJ(even[2], odd[2]);
    x[3] = TimesPlus(third, down, even[3]);
    x[4] = Minus(even[0], odd[0]);
    x[5] = TimesPlus(first, down, even[1]);
    x[6] = PlusJ(even[2], odd[2]);
    x[7] = TimesPlus(third, up, even[3]);
}

HWY_INLINE void Butterfly(C (&x)[8]) {
#pragma GCC unroll 4
    for (size_t i : {0, 2, 1, 3}) {
        const C sum = Plus(x[i], x[i + 4]);
        x[i + 4] = Minus(x[i], x[i + 4]);
        x[i] = sum;
    }
    FinishButterfly(x);
}

// Hides where a row's number came from. The compiler would otherwise keep a pointer for each row
// of a butterfly, more than there are registers, and spend the time on reloading them.
HWY_INLINE size_t Opaque(size_t row) {
    asm("" : "+r"(row));
    return row;
}

// Stockham's transform, which needs no reordering. It owns two buffers and alternates between them.
class Fft {
public:
    // Both buffers hold at least `least_rows` rows.
    explicit Fft(size_t size, size_t least_rows = 0)
        : plan_(FftPlan::Of(size)),
          rows_(std::max(plan_.length, least_rows)),
          memory_(AllocateRows(2 * rows_)),
          input_(memory_.get()),
          output_(input_ + rows_ * kRow) {
        if (!plan_.chirp.empty()) PrepareChirpFilter();
    }

    // Where to put the next transform's rows. It never overlaps the last result.
    float* input() { return input_; }

    // The unscaled forward transform of input(), valid until the next call.
    // The inverse transform's row i is row (size - i) % size of the result.
    float* Forward() {
        if (!plan_.chirp.empty()) return Bluestein();
        return AllPasses();
    }

    // Writes the first `wanted` rows of the transform of source(0), source(1), ... to `to`, which
    // has room for every row. It saves a pass over memory, and most of another if few are wanted.
    template <typename Source>
    HWY_INLINE void Transform(Source source, size_t wanted, float* to) {
        const size_t count = plan_.radices.size();
        if (plan_.size == kUsualSize) {
            Pass<8, kUsualSize>(source, 1, Writer(input_));
            return FinishUsual(wanted, to);
        }
        if (plan_.chirp.empty() && count > 1 && plan_.radices[0] == 8) {
            Pass<8>(source, 1, Writer(input_));
            Passes(1, count, wanted, to);
            return;
        }
        Fill(source);
        if (plan_.chirp.empty() && plan_.size > 1) {
            Passes(0, count, wanted, to);
        } else if (!plan_.chirp.empty() && wanted <= kFewRows) {
            FewRows(wanted, to);
        } else {
            std::copy_n(Forward(), wanted * kRow, to);
        }
    }

    // Calls sink(k, value) with each row of the transform of source(0), source(1), ...
    template <typename Source, typename Sink>
    HWY_INLINE void Transform(Source source, Sink sink) {
        const auto read = [=](size_t n) HWY_ATTR { return source(Opaque(n)); };
        const auto write = [=](size_t k, C x) HWY_ATTR { sink(Opaque(k), x); };
        if (plan_.size == kUsualSize) {
            Pass<8, kUsualSize>(read, 1, Writer(input_));
            return LastPass<kUsualSize>(write);
        }
        const std::vector<size_t>& radices = plan_.radices;
        if (plan_.chirp.empty() && radices.size() > 2 && radices[0] == 8 && radices.back() == 8) {
            Pass<8>(read, 1, Writer(input_));
            Passes(1, radices.size() - 1, plan_.length, nullptr);
            std::swap(input_, output_);
            return LastPass(write);
        }
        Fill(source);
        const float* rows = Forward();
        for (size_t k = 0, size = plan_.size; k < size; ++k) sink(k, LoadRow(rows, k));
    }

    // The same for the unscaled inverse: the forward transform with its two parts swapped.
    template <typename Source, typename Sink>
    HWY_INLINE void Inverse(Source source, Sink sink) {
        const auto swapped = [](C x) HWY_ATTR { return C{x.im, x.re}; };
        Transform([=](size_t k) HWY_ATTR { return swapped(source(k)); },
                  [=](size_t n, C x) HWY_ATTR { sink(n, swapped(x)); });
    }

private:
    // This size is compiled apart, so that its addresses are constants.
    static constexpr size_t kUsualSize = 64;
    // Up to this many rows cost less as plain sums than Bluestein's transforms do.
    static constexpr size_t kFewRows = 32;

    struct Writer {
        explicit Writer(float* to) : rows(to) {}
        HWY_INLINE void operator()(size_t row, C x) const { StoreRow(x, rows, row); }
        float* rows;
    };

    template <typename Source>
    HWY_INLINE void Fill(Source source) {
        float* rows = input_;
        for (size_t i = 0, size = plan_.size; i < size; ++i) StoreRow(source(i), rows, i);
    }

    float* AllPasses() { return Passes(0, plan_.radices.size(), plan_.length, nullptr); }

    // Runs the passes from `first` up to `end`. The last writes to `result`, if that is not null.
    HWY_NOINLINE float* Passes(size_t first, size_t end, size_t wanted, float* result) {
        size_t stride = first ? plan_.radices[0] : 1;
        for (size_t pass = first; pass < end; ++pass) {
            const size_t radix = plan_.radices[pass];
            const bool last = pass + 1 == end;
            float* to = last && result ? result : output_;
            const auto source = [from = input_](size_t row) HWY_ATTR { return LoadRow(from, row); };
            switch (last && wanted <= stride ? 0 : radix) {
                case 0:
                    SumPass(radix, stride, wanted, to);
                    break;
                case 2:
                    Pass<2>(source, stride, Writer(to));
                    break;
                case 3:
                    Pass<3>(source, stride, Writer(to));
                    break;
                case 4:
                    Pass<4>(source, stride, Writer(to));
                    break;
                case 5:
                    Pass<5>(source, stride, Writer(to));
                    break;
                case 8:
                    Pass<8>(source, stride, Writer(to));
                    break;
                default:
                    PrimePass(radix, stride, to);
            }
            std::swap(input_, output_);
            stride *= radix;
        }
        std::swap(input_, output_);
        return output_;
    }

    // A `kLength` of 0 stands for the plan's.
    template <size_t kRadix, size_t kLength = 0, typename Source>
    HWY_INLINE void Pass(Source source, size_t stride, Writer to) const {
        const std::complex<float>* roots = plan_.roots.data();
        const size_t apart = (kLength ? kLength : plan_.length) / kRadix;
        for (size_t group = 0; group < apart; group += stride) {
            for (size_t i = 0; i < stride; ++i) {
                C x[kRadix];
#pragma GCC unroll 8
                for (size_t k = 0; k < kRadix; ++k) x[k] = source(group + i + k * apart);
                Butterfly(x);
                const size_t row = kRadix * group + i;
                to(row, x[0]);
#pragma GCC unroll 8
                for (size_t k = 1; k < kRadix; ++k)
                    to(row + k * stride, group ? Times(x[k], Splat(roots[group * k])) : x[k]);
            }
        }
    }

    // A last pass of radix 8, which has no twiddles.
    template <size_t kLength = 0, typename Sink>
    HWY_INLINE void LastPass(Sink sink) const {
        const float* from = input_;
        const size_t apart = (kLength ? kLength : plan_.length) / 8;
        for (size_t i = 0; i < apart; ++i) {
            C x[8];
#pragma GCC unroll 8
            for (size_t k = 0; k < 8; ++k) x[k] = LoadRow(from, i + k * apart);
            Butterfly(x);
#pragma GCC unroll 8
            for (size_t k = 0; k < 8; ++k) sink(i + k * apart, x[k]);
        }
    }

    HWY_NOINLINE void FinishUsual(size_t wanted, float* to) const {
        if (wanted <= 8) return SumPass(8, 8, wanted, to);
        LastPass<kUsualSize>(Writer(to));
    }

    // The first `wanted` rows of the transform of input(). Mirrored rows share real factors.
    HWY_NOINLINE void FewRows(size_t wanted, float* to) const {
        constexpr size_t kAtOnce = 4;
        const std::complex<float>* roots = plan_.direct_roots.data();
        const size_t size = plan_.size;
        const C middle = size % 2 ? ZeroC() : LoadRow(input_, size / 2);
        for (size_t first = 0; first < wanted; first += kAtOnce) {
            C sums[kAtOnce];
            size_t root[kAtOnce] = {};
#pragma GCC unroll 8
            for (size_t o = 0; o < kAtOnce; ++o)
                sums[o] = TimesPlus(middle, Splat(o % 2 ? -1.0f : 1.0f), LoadRow(input_, 0));
            for (size_t j = 1; 2 * j < size; ++j) {
                const C a = LoadRow(input_, j), b = LoadRow(input_, size - j);
                const C sum = Plus(a, b), turned{hn::Sub(b.im, a.im), hn::Sub(a.re, b.re)};
#pragma GCC unroll 8
                for (size_t o = 0; o < kAtOnce; ++o) {
                    root[o] += first + o;
                    root[o] = std::min(root[o], root[o] - size);
                    sums[o] = TimesPlus(sum, Splat(roots[root[o]].real()), sums[o]);
                    sums[o] = TimesPlus(turned, Splat(roots[root[o]].imag()), sums[o]);
                }
            }
#pragma GCC unroll 8
            for (size_t o = 0; o < kAtOnce; ++o) StoreRow(sums[o], to, first + o);
        }
    }

    // A last pass of which only each butterfly's first output, a plain sum, is wanted.
    HWY_INLINE void SumPass(size_t radix, size_t stride, size_t wanted, float* to) const {
        const float* from = input_;
        for (size_t i = 0; i < wanted; ++i) {
            C sum = LoadRow(from, i);
            for (size_t k = 1; k < radix; ++k) sum = Plus(sum, LoadRow(from, i + k * stride));
            StoreRow(sum, to, i);
        }
    }

    void PrimePass(size_t radix, size_t stride, float* to) {
        const size_t apart = plan_.length / radix;
        for (size_t group = 0; group < apart; group += stride) {
            for (size_t i = 0; i < stride; ++i) {
                PrimeButterfly(radix, input_ + (group + i) * kRow, group, stride,
                               to + (radix * group + i) * kRow);
            }
        }
    }

    // Folds the inputs into sums and differences, in place, which leaves real factors only.
    HWY_INLINE void PrimeButterfly(size_t radix, float* from, size_t group, size_t stride,
                                   float* to) {
        const std::complex<float>* roots = plan_.roots.data();
        const size_t length = plan_.length, apart = length / radix, half = radix / 2;
        const C first = LoadRow(from, 0);
        C total = first;
        for (size_t j = 1; j <= half; ++j) {
            const C a = LoadRow(from, j * apart), b = LoadRow(from, length - j * apart);
            StoreRow(Plus(a, b), from, j * apart);
            StoreRow(Minus(a, b), from, length - j * apart);
            total = Plus(total, Plus(a, b));
        }
        StoreRow(total, to, 0);
        // Two outputs at once, and their mirror images, share each load and hide the latency.
        for (size_t k = 1; k <= half; k += 2) {
            const size_t outputs[2] = {k, std::min(k + 1, half)};
            C even[2] = {first, first}, odd[2] = {ZeroC(), ZeroC()};
            size_t root[2] = {0, 0};
            for (size_t j = 1; j <= half; ++j) {
                const C sum = LoadRow(from, j * apart),
                        difference = LoadRow(from, length - j * apart);
#pragma GCC unroll 8
                for (size_t o = 0; o < 2; ++o) {
                    root[o] += outputs[o] * apart;
                    root[o] = std::min(root[o], root[o] - length);
                    even[o] = TimesPlus(sum, Splat(roots[root[o]].real()), even[o]);
                    odd[o] = TimesPlus(difference, Splat(roots[root[o]].imag()), odd[o]);
                }
            }
#pragma GCC unroll 8
            for (size_t o = 0; o < 2; ++o) {
                const size_t up = outputs[o], down = radix - up;
                StoreRow(Times(PlusJ(even[o], odd[o]), Splat(roots[group * up])), to, up * stride);
                StoreRow(Times(MinusJ(even[o], odd[o]), Splat(roots[group * down])), to,
                         down * stride);
            }
        }
    }

    void PrepareChirpFilter() {
        const size_t length = plan_.length;
        ClearRows(input_, 0, length);
        for (size_t i = 0; i < plan_.size; ++i) {
            const C tap = Splat(std::conj(plan_.chirp[i]) / static_cast<float>(length));
            StoreRow(tap, input_, i);
            StoreRow(tap, input_, (length - i) % length);
        }
        const float* spectrum = AllPasses();
        filter_.resize(length);
        for (size_t i = 0; i < length; ++i)
            filter_[i] = {spectrum[i * kRow], spectrum[i * kRow + kLanes]};
    }

    HWY_NOINLINE float* Bluestein() {
        const size_t size = plan_.size, length = plan_.length;
        for (size_t i = 0; i < size; ++i)
            StoreRow(Times(LoadRow(input_, i), Splat(plan_.chirp[i])), input_, i);
        ClearRows(input_, size, length);
        const float* spectrum = AllPasses();
        // Reversing the rows makes the second forward transform an inverse one.
        for (size_t i = 0; i < length; ++i) {
            StoreRow(Times(LoadRow(spectrum, i), Splat(filter_[i])), input_, i ? length - i : 0);
        }
        float* result = AllPasses();
        for (size_t i = 0; i < size; ++i)
            StoreRow(Times(LoadRow(result, i), Splat(plan_.chirp[i])), result, i);
        return result;
    }

    const FftPlan& plan_;
    size_t rows_;
    Scratch memory_;
    float* input_;
    float* output_;
    std::vector<std::complex<float>> filter_;
};

}  // namespace gr::dopplerbeam::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
