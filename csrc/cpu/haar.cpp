#include "cpu/haar.h"

namespace torchdwt::cpu {

void run_haar_2d(const Pass& pass, void (*loop)(const Quads&), const Pool& pool) {
  const std::vector<QuadDim> dims = quad_dims(pass);
  const QuadDim &rows = dims.end()[-2], &columns = dims.back();
  const int64_t element = size_of(pass.dtype);
  int64_t total = 1;
  for (size_t d = 0; d + 1 < dims.size(); ++d) total *= dims[d].size;

  pool.sized_for(4 * total * columns.size).split(total, [&](int64_t begin, int64_t end) {
    while (begin < end) {
      QuadDim offset;
      int64_t rest = begin;
      for (size_t d = dims.size() - 1; d-- > 0; rest /= dims[d].size) {
        offset.advance(dims[d], rest % dims[d].size);
      }
      Quads quads{{},
                  {},
                  std::min(end - begin, rows.size - begin % rows.size),
                  columns.size,
                  pass.synthesis};
      for (int k = 0; k < 4; ++k) {
        const Array &signal = pass.signal, &band = pass.bands[k];
        quads.signal[k] = {signal.data + (offset.signal + corner_offset(pass, k)) * element,
                           rows.signal, columns.signal, 1};
        quads.band[k] = {band.data ? band.data + offset.band[k] * element : nullptr, rows.band[k],
                         columns.band[k], band.gain / 2};
      }
      loop(quads);
      begin += quads.rows;
    }
  });
}

}  // namespace torchdwt::cpu
