// Moves within a Matrix's rows, whose length is a multiple of kShapedSubcarriers.
#pragma once

#include <memory>

#include "tracking/plan.h"

namespace gr::dopplerbeam::tracking {

class Rows {
public:
    virtual ~Rows() = default;
    // (antennas, length) `samples` from a (length, antennas) `symbol`.
    virtual void split(const Complex* symbol, Matrix samples) = 0;
    // The DFT of each row. They are not scaled, and may work in place.
    virtual void forward(Matrix in, Matrix out) = 0;
    virtual void inverse(Matrix in, Matrix out) = 0;
};

std::unique_ptr<Rows> make_rows(size_t length);

}  // namespace gr::dopplerbeam::tracking
