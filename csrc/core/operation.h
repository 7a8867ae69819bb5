// What is done to each element of an array. functions.h has the arithmetic.
#pragma once

namespace torchdwt {

// Each operand is first multiplied by its gain. `x` and the gradient of a shrinkage may be complex.
enum class Function {
  sum,  // of up to four: a copy, an accumulation, or with none a zero

  shrink,  // (x, low, high); for every rule but `firm`, `high` replaces what is below `low`
  shrink_gradient,  // (x, the result's gradient, low, high), for x
  low_gradient,     // the same for `low`
  high_gradient,    // and for `high`

  magnitude,           // (x)
  square,              // of the magnitude
  huber,               // of the magnitude, which is a line from `constant` on
  magnitude_gradient,  // (x, the result's gradient), and so the next two
  square_gradient,
  huber_gradient,

  significant,  // (x, floor): the magnitude if it is above the floor, or else 0
  gate,         // (a, b, c): a if b is positive, or else 0; but NaN unless c is finite
  bayes,        // (sigma, a band's mean square): its threshold.
                // The signal's variance is taken as at least `constant` times the noise's
};

enum class Rule { soft, hard, garrote, firm, greater, less };

// What becomes of the values along the dims in which the target has a stride of 0.
enum class Reduction {
  none,
  sum,     // times `scale`. The order of the terms does not depend on the number of threads
  median,  // of the values that are not 0, which must be positive; times `scale`. Of none it is 0
};

struct Operation {
  Function function = Function::sum;
  Rule rule = Rule::soft;
  double constant = 0;
  Reduction reduction = Reduction::none;
  double scale = 1;

  bool operator==(const Operation&) const = default;
};

}  // namespace torchdwt
