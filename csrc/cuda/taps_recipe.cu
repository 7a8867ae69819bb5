// Follows a recipe of core/taps_recipe.h, in one launch.
//
// A block makes the taps or one of their derivatives, and keeps both rows in shared memory. In a
// step each thread owns one tap of each row, and a barrier lies between steps.
#include "cuda/launch.cuh"

namespace torchdwt::cuda {
namespace {

template <class T>
__global__ void __launch_bounds__(TapsRecipe::kCapacity)
    taps_recipe_kernel(TORCHDWT_PARAMS TapsCall p) {
  const TapsRecipe& recipe = p.recipe;
  const int i = threadIdx.x, result = blockIdx.x;
  const auto tap = [&](int h, int index) {
    return reinterpret_cast<Dual*>(shared_memory) + h * recipe.length + index;
  };
  for (int h = 0; h < 2; ++h) write(tap(h, i), Dual{recipe.rows[h][i], 0});
  __syncthreads();
#pragma unroll 1
  for (int k = 0; k < recipe.count; ++k) {
    const TapStep step = recipe.steps[k];
    const T parameter = read(reinterpret_cast<const T*>(p.parameters) + step.parameter);
    Dual *const own = tap(step.target, i), *const other =
                                               tap(1 - step.target, recipe.partner(step, i));
    Dual a = read(own), b = read(other);
    step.apply(step.factor(parameter, result), a, b);
    write(own, a);
    write(other, b);
    __syncthreads();
  }
  for (int h = 0; h < 2; ++h) {
    const Dual made = read(tap(h, i));
    write(reinterpret_cast<T*>(p.results) + (2 * result + h) * recipe.length + i,
          static_cast<T>(recipe.scales[h] * (result ? made.slope : made.value)));
  }
}

}  // namespace

void make_taps(const TapsCall& call, const Executor& executor) {
  launch(executor, call.doubles ? taps_recipe_kernel<double> : taps_recipe_kernel<float>,
         1 + call.recipe.parameters, call.recipe.length, 2 * call.recipe.length * sizeof(Dual),
         call);
}

}  // namespace torchdwt::cuda
