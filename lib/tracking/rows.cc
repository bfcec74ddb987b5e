#include "tracking/rows.h"

// The transform takes a square of lanes, and a symbol of 64 samples is too short for 16 of them.
#define DOPPLERBEAM_AT_MOST_8_LANES
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tracking/rows.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "fft-inl.h"
#include "tracking/matrices-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// Lane i of tile[j] is from[i stride + j].
HWY_INLINE void LoadTransposed(const float* from, size_t stride, V (&tile)[kLanes]) {
#if HWY_TARGET == HWY_AVX2
    // Shuffles across the middle of a vector are slow here, so the loads do that part.
#pragma GCC unroll 2
    for (size_t half = 0; half < 8; half += 4) {
        __m256 r[4];
#pragma GCC unroll 4
        for (size_t i = 0; i < 4; ++i)
            r[i] = _mm256_loadu2_m128(from + (i + 4) * stride + half, from + i * stride + half);
        const __m256 a = _mm256_unpacklo_ps(r[0], r[1]), b = _mm256_unpackhi_ps(r[0], r[1]);
        const __m256 c = _mm256_unpacklo_ps(r[2], r[3]), e = _mm256_unpackhi_ps(r[2], r[3]);
        tile[half] = V{_mm256_shuffle_ps(a, c, 0x44)};
        tile[half + 1] = V{_mm256_shuffle_ps(a, c, 0xEE)};
        tile[half + 2] = V{_mm256_shuffle_ps(b, e, 0x44)};
        tile[half + 3] = V{_mm256_shuffle_ps(b, e, 0xEE)};
    }
#else
    for (size_t i = 0; i < kLanes; ++i) tile[i] = hn::LoadU(d, from + i * stride);
    Transpose(tile);
#endif
}

// A row is read as a table with a vector in each line: transforms go down its columns, and after a
// twiddle and a transposition along its lines.
class LaneRows final : public Rows {
public:
    explicit LaneRows(size_t length)
        : lines_(length / kLanes),
          columns_(lines_),
          twiddles_(AllocateRows(lines_)),
          table_(AllocateRows(lines_)) {
        for (size_t line = 0; line < lines_; ++line)
            StoreRow(Cis(hn::Mul(hn::Iota(d, 0), Splat(-1.0f * line / length))), twiddles_.get(),
                     line);
    }

    void split(const Complex* symbol, const Matrix samples) override {
        const size_t parts = 2 * samples.rows, count = samples.width;
        const float* from = reinterpret_cast<const float*>(symbol);
        for (size_t n = 0; n < count; n += kLanes, from += kLanes * parts) {
            // A tile may reach past its rows, and the symbol may be the last thing in memory.
            const size_t reach = (n + kLanes - 1) * parts + RoundUp(parts, kLanes);
            const float* rows = from;
            if (reach > count * parts) {
                last_rows_.resize((parts + 1) * kLanes);
                rows = std::copy_n(from, kLanes * parts, last_rows_.data()) - kLanes * parts;
            }
            for (size_t first = 0; first < parts; first += kLanes) {
                V tile[kLanes];
                LoadTransposed(rows + first, parts, tile);
#pragma GCC unroll 8
                for (size_t i = 0; i < kLanes; ++i) {
                    if (first + i < parts) Put(tile[i], samples.data + (first + i) * count + n);
                }
            }
        }
    }

    void forward(const Matrix in, const Matrix out) override {
        for (size_t m = 0; m < in.rows; ++m) transform(in.re(m), in.im(m), out.re(m), out.im(m));
    }

    void inverse(const Matrix in, const Matrix out) override {
        for (size_t m = 0; m < in.rows; ++m) transform(in.im(m), in.re(m), out.im(m), out.re(m));
    }

private:
    template <size_t kCount>
    static HWY_INLINE void Across(C (&x)[kCount]) {
        if constexpr (kCount > 1) Butterfly(x);
    }

    HWY_NOINLINE void transform(const float* re, const float* im, float* to_re, float* to_im) {
        const float* twiddles = twiddles_.get();
        float* table = table_.get();
        const size_t lines = lines_;
        const auto line = [=](size_t j) HWY_ATTR {
            return C{Get(re + j * kLanes), Get(im + j * kLanes)};
        };
        C x[kLanes];
        if (lines == kLanes) {
#pragma GCC unroll 8
            for (size_t j = 0; j < kLanes; ++j) x[j] = line(j);
            Across(x);
#pragma GCC unroll 8
            for (size_t j = 0; j < kLanes; ++j)
                StoreRow(j ? Times(x[j], LoadRow(twiddles, j)) : x[j], table, j);
        } else {
            for (size_t j = 0; j < lines; ++j) StoreRow(line(j), columns_.input(), j);
            const float* rows = columns_.Forward();
            for (size_t j = 0; j < lines; ++j)
                StoreRow(Times(LoadRow(rows, j), LoadRow(twiddles, j)), table, j);
        }
        for (size_t first = 0; first < lines; first += kLanes) {
            V real[kLanes], imaginary[kLanes];
            LoadTransposed(table + first * kRow, kRow, real);
            LoadTransposed(table + first * kRow + kLanes, kRow, imaginary);
#pragma GCC unroll 8
            for (size_t i = 0; i < kLanes; ++i) x[i] = {real[i], imaginary[i]};
            Across(x);
#pragma GCC unroll 8
            for (size_t i = 0; i < kLanes; ++i)
                Put(x[i].re, to_re + i * lines + first), Put(x[i].im, to_im + i * lines + first);
        }
    }

    const size_t lines_;
    Fft columns_;
    Scratch twiddles_, table_;
    std::vector<float> last_rows_;
};

Rows* MakeRows(size_t length) { return new LaneRows(length); }

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::dopplerbeam::tracking {

HWY_EXPORT(MakeRows);

std::unique_ptr<Rows> make_rows(size_t length) {
    return std::unique_ptr<Rows>(HWY_DYNAMIC_DISPATCH(MakeRows)(length));
}

}  // namespace gr::dopplerbeam::tracking
#endif
