// The tables that both kernels share, and the matrices in which they keep everything.
#pragma once

#include <gnuradio/dopplerbeam/tracking.h>

#include <cstdint>
#include <vector>

namespace gr::dopplerbeam::tracking {

constexpr size_t padded(size_t count) { return (count + kMaxLanes - 1) / kMaxLanes * kMaxLanes; }

// Rows of `width` real parts, each followed by `width` imaginary parts. It does not own them.
struct Matrix {
    float* data;
    size_t rows, width;

    float* re(size_t row = 0) const { return data + 2 * row * width; }
    float* im(size_t row = 0) const { return re(row) + width; }
    Complex at(size_t row, size_t column) const { return {re(row)[column], im(row)[column]}; }
    void set(size_t row, size_t column, Complex value) const {
        re(row)[column] = value.real();
        im(row)[column] = value.imag();
    }
    Matrix row(size_t index) const { return {re(index), 1, width}; }
    Matrix from(size_t first, size_t count) const { return {re(first), count, width}; }
    // The `index`th group of `count` rows.
    Matrix part(size_t index, size_t count) const { return {re(index * count), count, width}; }
    size_t floats() const { return 2 * rows * width; }
};

// Hands out zeroed, aligned floats from a store that may be reused.
class Arena {
public:
    explicit Arena(std::vector<float>& store) : store_(store) {}

    // Runs `layout` twice: to measure what it takes, and to give it that.
    template <class Layout>
    void arrange(Layout layout) {
        layout();
        store_.assign(used_ + kMaxLanes, 0.0f);
        const size_t misplaced =
            reinterpret_cast<uintptr_t>(store_.data()) / sizeof(float) % kMaxLanes;
        base_ = store_.data() + (kMaxLanes - misplaced) % kMaxLanes;
        used_ = 0;
        layout();
    }
    float* floats(size_t count) {
        float* start = base_ ? base_ + used_ : nullptr;
        used_ += padded(count);
        return start;
    }
    Matrix matrix(size_t rows, size_t columns) {
        // Large matrices are staggered, or those used together would share the cache's sets.
        if (rows > 1) floats(kStagger);
        return adjoining(rows, columns);
    }
    // A matrix with a row of zeros before and after it.
    Matrix guarded(size_t rows, size_t columns) {
        floats(kStagger);
        adjoining(1, columns);
        const Matrix inner = adjoining(rows, columns);
        adjoining(1, columns);
        return inner;
    }

private:
    static constexpr size_t kStagger = 5 * kMaxLanes;

    Matrix adjoining(size_t rows, size_t columns) {
        return {floats(2 * rows * padded(columns)), rows, padded(columns)};
    }

    std::vector<float>& store_;
    float* base_ = nullptr;
    size_t used_ = 0;
};

// A band's subcarriers, and the first of its taps.
struct Band {
    size_t first, count, tap;
};

// What both kernels read.
struct Plan : Settings {
    Plan(const Settings& settings, const Tables& tables);
    Plan(const Plan&) = delete;
    virtual ~Plan() = default;
    virtual void track(const Format& format, const Batch& batch, const Results& results,
                       std::atomic<size_t>& next, std::vector<float>& store) const = 0;

    size_t taps, live_antennas;
    std::vector<Band> band_list;
    float *cosines, *leverage, *self_noise, *ridge;
    float* tap_vectors;  // (padded(subcarriers), padded(band_taps))
    float* is_cell;      // (padded(subcarriers)): 0 in the padding
    Matrix tap_phase;

private:
    std::vector<float> store_;
};

}  // namespace gr::dopplerbeam::tracking
