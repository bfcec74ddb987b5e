#include "tracking/shape_plan.h"

#include <algorithm>
#include <cmath>

namespace gr::dopplerbeam::tracking {
namespace {

// An address would not tell a plan from an earlier one that lay in its place.
std::atomic<size_t> plans_made{0};

void set_link(float* link, size_t columns, size_t row, size_t column, Complex value) {
    float *upper = link + 4 * row * columns + 2 * column, *lower = upper + 2 * columns;
    upper[0] = lower[1] = value.real();
    upper[1] = -(lower[0] = value.imag());
}

void lay_out_shapes(const ShapePlan& plan, const Complex* shapes) {
    constexpr size_t kRun = ShapePlan::kRun;
    const size_t rows = plan.count * plan.antennas;
    const float scale = 1 / std::sqrt(plan.subcarriers);  // that of both transforms
    const Matrix runs{plan.shapes, plan.subcarriers / kRun * rows, kRun};
    for (size_t row = 0; row < rows; ++row) {
        for (size_t n = 0; n < plan.subcarriers; ++n)
            runs.set(n / kRun * rows + row, n % kRun, scale * *shapes++);
    }
}

void lay_out_bases(ShapePlan& plan, const ShapeTables& own) {
    const size_t beams = plan.beams, size = beams * plan.modes;
    for (size_t w = 0; w < plan.windows; ++w) {
        for (Complex& value :
             plan.bases.emplace_back(own.modes + w * size, own.modes + (w + 1) * size))
            value = std::conj(value);
    }
    std::vector<Complex> shapes(own.from_beams, own.from_beams + beams * plan.count);
    plan.bases.push_back(shapes);
    for (size_t i = 0; i < shapes.size(); ++i) shapes[i] *= plan.cosines[i / plan.count];
    plan.bases.push_back(shapes);
    std::vector<Complex>& identity = plan.bases.emplace_back(beams * beams);
    for (size_t q = 0; q < beams; ++q) identity[q * beams + q] = 1;
}

}  // namespace

ShapePlan::ShapePlan(const Settings& settings, const Tables& tables, const ShapeTables& own)
    : Plan(settings, tables), count(own.count), identity(++plans_made) {
    const size_t width = padded(taps);
    Arena arena(store_);
    arena.arrange([&] {
        shapes = arena.floats(2 * count * antennas * subcarriers);
        weights = arena.floats(weightings * antennas);
        responses = arena.floats(taps * subcarriers);
        wiener = arena.floats(windows * modes * width);
        fresh = arena.floats(windows * modes * width);
        damping = arena.floats(windows * modes * width);
        grams = arena.floats(weightings * 4 * count * count);
    });
    lay_out_shapes(*this, own.shapes);
    lay_out_bases(*this, own);
    std::copy_n(tables.weights, weightings * antennas, weights);
    for (size_t l = 0; l < taps; ++l) {
        for (size_t k = 0; k < subcarriers; ++k)
            responses[l * subcarriers + k] = tables.tap_vectors[k * taps + l];
        for (size_t w = 0; w < windows; ++w) {
            for (size_t m = 0; m < modes; ++m) {
                const size_t from = (w * taps + l) * modes + m, to = (w * modes + m) * width + l;
                wiener[to] = tables.wiener[from], fresh[to] = tables.fresh[from];
                damping[to] = tables.damping[from];
            }
        }
    }
    for (size_t i = 0; i < weightings * count * count; ++i)
        set_link(grams, count, i / count, i % count, own.grams[i]);
}

std::shared_ptr<const Plan> make_plan(const Settings& settings, const Tables& tables,
                                      const ShapeTables& own) {
    return std::make_shared<ShapePlan>(settings, tables, own);
}

void Links::use(const ShapePlan& plan) {
    if (identity_ != plan.identity) links_.assign(plan.windows, {});
    plan_ = &plan, identity_ = plan.identity;
}

const float* Links::add(size_t window, size_t basis, float lag) {
    const std::vector<Complex>&from = plan_->bases[window], &to = plan_->bases[basis];
    const size_t modes = plan_->modes, rows = to.size() / plan_->beams;
    std::vector<Complex> sums(modes * rows);
    for (size_t q = 0; q < plan_->beams; ++q) {
        const Complex turn(std::polar(1.0, 2 * M_PI * plan_->doppler * plan_->cosines[q] * lag));
        for (size_t m = 0; m < modes; ++m) {
            const Complex factor = std::conj(from[q * modes + m]) * turn;
            for (size_t row = 0; row < rows; ++row)
                sums[m * rows + row] += factor * to[q * rows + row];
        }
    }
    std::vector<float> link(4 * rows * modes);
    for (size_t i = 0; i < sums.size(); ++i)
        set_link(link.data(), modes, i % rows, i / rows, sums[i]);
    links_[window].push_back({basis, lag, std::move(link)});
    return links_[window].back().values.data();
}

}  // namespace gr::dopplerbeam::tracking
