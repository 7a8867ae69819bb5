// Follows a recipe of core/taps_recipe.h.
#pragma once

#include "core/taps_recipe.h"

namespace torchdwt::cpu {

template <class T>
void make_taps(const TapsRecipe& recipe, const T* parameters, T* results) {
  for (int result = 0; result <= recipe.parameters; ++result) {
    Dual rows[2][TapsRecipe::kCapacity];
    for (int h = 0; h < 2; ++h) {
      for (int i = 0; i < recipe.length; ++i) rows[h][i] = {recipe.rows[h][i], 0};
    }
    for (const TapStep& step : std::span(recipe.steps, recipe.count)) {
      const Factor factor = step.factor(parameters[step.parameter], result);
      for (int i = 0; i < recipe.length; ++i) {
        step.apply(factor, rows[step.target][i], rows[1 - step.target][recipe.partner(step, i)]);
      }
    }
    for (int h = 0; h < 2; ++h) {
      for (const Dual& tap : std::span(rows[h], recipe.length)) {
        *results++ = static_cast<T>(recipe.scales[h] * (result ? tap.slope : tap.value));
      }
    }
  }
}

}  // namespace torchdwt::cpu
