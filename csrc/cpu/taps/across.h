// Filters an axis with vectors across its rows, so that each output row is a sum of input rows.
//
// Near the ends, a step lists its own rows and weights. Those lists hold all that the mode, the
// folding and the carry do, and nothing else here knows of them.
#pragma once

#include <map>
#include <span>
#include <vector>

#include "cpu/strided.h"
#include "cpu/taps/filter.h"
#include "cpu/taps/polyphase.h"

namespace torchdwt::cpu {

template <class T>
class AcrossRows {
 public:
  AcrossRows(const Loops<T>& loops, const Polyphase& form) : loops_(loops), form_(form) {
    for (const Polyphase::Term& term : form.terms) {
      const auto source = static_cast<int>(interior_.sources.size());
      interior_.sources.push_back({term.phase, term.shift});
      for (int e = 0; e < form.outputs; ++e) interior_.parts.push_back({source, e, term.tap[e], 1});
    }
    list_edges();
  }

  int64_t most_terms() const {
    size_t most = interior_.sources.size();
    for (const Stencil& edge : edges_) most = std::max(most, edge.sources.size());
    return static_cast<int64_t>(most);
  }

  int64_t table_bytes() const {
    size_t bytes = edges_.capacity() * sizeof(Stencil);
    for (const Stencil& edge : edges_) {
      bytes += edge.sources.capacity() * sizeof(Source) + edge.parts.capacity() * sizeof(Part);
    }
    return static_cast<int64_t>(bytes);
  }

  // Runs the steps [begin, end). The views are [group, phase's rows, inner dims...], and the inner
  // dims end in a dense one. Row 0 of each output belongs to step `origin[e]`.
  void run(const Strided (&in)[2], const Strided (&out)[2], const int64_t (&origin)[2],
           int64_t begin, int64_t end, const Filter<T>& filter) const {
    const Nest nest = nest_of(in, out);
    for (int64_t step = begin; step < end;) {
      const bool inside = step >= form_.interior_first && step < form_.interior_last;
      const int64_t count = inside ? std::min(end, form_.interior_last) - step : 1;
      const Stencil& stencil = inside ? interior_ : edges_[edge_index(step)];
      char* rows[2] = {};
      for (int e = 0; e < form_.outputs; ++e) {
        const int64_t row = step - origin[e];
        if (out[e].data && row >= 0 && row < out[e].size[1])
          rows[e] = out[e].data + row * out[e].stride[1];
      }
      if (rows[0] || rows[1]) apply(stencil, inside ? step : 0, count, in, rows, nest, filter);
      step += count;
    }
  }

 private:
  struct Source {
    int phase;
    int64_t row;
  };
  // A share of the weight of one source in one output.
  struct Part {
    int source, output;
    int tap;  // or -1 for none
    T factor;
  };
  struct Stencil {
    std::vector<Source> sources;
    std::vector<Part> parts;
  };

  // A loop around the dense columns. Its strides are those of both inputs, then both outputs.
  struct Loop {
    int64_t size = 1, stride[4] = {};
  };
  struct Nest {
    int64_t columns = 1;
    Loop loops[4];  // the first is over the steps
  };

  int64_t edge_index(int64_t step) const {
    return step < form_.interior_first ? step : step - (form_.interior_last - form_.interior_first);
  }

  void list_edges() {
    edges_.resize(form_.steps() - (form_.interior_last - form_.interior_first));
    std::map<std::pair<int64_t, int64_t>, int> known;  // sources, by edge and input position
    const auto add = [&](int64_t output, int64_t input, int tap, double factor) {
      const int64_t step = form_.step_of(output);
      Stencil& edge = edges_[edge_index(step)];
      const auto [source, fresh] = known.try_emplace({step, input}, edge.sources.size());
      if (fresh)
        edge.sources.push_back({static_cast<int>(input % form_.phases), input / form_.phases});
      const auto e = static_cast<int>(output - form_.output_position(step, 0));
      edge.parts.push_back({source->second, e, tap, static_cast<T>(factor)});
    };
    const Mode output_mode = form_.folds ? form_.mode : Mode::zero;
    for (int64_t step = form_.first; step < form_.last; ++step) {
      if (step == form_.interior_first) step = form_.interior_last;
      for (int e = 0; e < form_.outputs && step < form_.last; ++e) {
        const int64_t position = form_.output_position(step, e);
        Polyphase::for_each_source(
            output_mode, position, form_.output_length, [&](int64_t output, int64_t a) {
              for (const Polyphase::Term& term : form_.terms) {
                const int64_t read = form_.phases * (step + term.shift) + term.phase;
                Polyphase::for_each_source(
                    form_.input_mode(), read, form_.input_length,
                    [&](int64_t input, int64_t b) { add(output, input, term.tap[e], a * b); });
              }
            });
      }
    }
    if (form_.carry != 0) add(form_.output_length, form_.input_length, -1, form_.carry);
  }

  Nest nest_of(const Strided (&in)[2], const Strided (&out)[2]) const {
    const Strided* views[] = {&in[0], &in[1], &out[0], &out[1]};
    const auto loop = [&](int dim) {
      Loop result{in[0].size[dim]};
      for (int k = 0; k < 4; ++k) result.stride[k] = views[k]->data ? views[k]->stride[dim] : 0;
      return result;
    };
    Nest nest;
    int dim = in[0].rank - 1;
    const auto continues = [&](const Strided* view) {
      return !view->data || view->stride[dim] == nest.columns * view->element(loops_);
    };
    for (; dim > 1 && (in[0].size[dim] == 1 || std::ranges::all_of(views, continues)); --dim) {
      nest.columns *= in[0].size[dim];
    }
    nest.loops[0] = loop(1);
    nest.loops[1] = loop(0);
    for (; dim > 1; --dim) nest.loops[dim] = loop(dim);
    return nest;
  }

  // `count` steps with one stencil, whose rows lie `step` further on.
  void apply(const Stencil& stencil, int64_t step, int64_t count, const Strided (&in)[2],
             char* const (&rows)[2], Nest nest, const Filter<T>& filter) const {
    Loop(&loops)[4] = nest.loops;
    loops[0].size = count;
    std::swap(loops[0],
              *std::ranges::max_element(loops, {}, &Loop::size));  // the inner loop takes it
    // With one output missing, the other is made first. A correlation reads that one twice.
    const int first = rows[0] ? 0 : 1, second = rows[1] ? 1 : 0;
    const auto terms = static_cast<int64_t>(stencil.sources.size());
    for (int64_t index = 0; index < loops[1].size * loops[2].size * loops[3].size; ++index) {
      int64_t offset[4] = {};
      for (int64_t d = 1, rest = index; rest > 0; rest /= loops[d++].size) {
        for (int k = 0; k < 4; ++k) offset[k] += rest % loops[d].size * loops[d].stride[k];
      }
      for (int64_t k = 0; k < terms; ++k) {
        const auto [phase, row] = stencil.sources[k];
        const Strided& view = in[phase];
        filter.terms[k].data =
            view.data ? view.data + (step + row) * view.stride[1] + offset[phase] : nullptr;
        filter.terms[k].step = loops[0].stride[phase];
      }
      Sums<T> sums{filter.terms,
                   terms,
                   {rows[first] + offset[2 + first], rows[second] + offset[2 + second]},
                   {loops[0].stride[2 + first], loops[0].stride[2 + second]},
                   loops[0].size,
                   nest.columns,
                   filter.prefetcher};
      if (filter.gradient) {
        loops_.correlate(sums);
        for (const Part& part : stencil.parts) {
          if (rows[part.output])
            filter.gradient[part.tap] +=
                part.factor * filter.terms[part.source].weight[part.output];
        }
        continue;
      }
      const bool missing = !in[0].data || !in[1].data;  // dropping its terms moves the others
      if (index == 0 || missing) set_weights(stencil, in, first, filter);
      if (missing) sums.count = without_missing(filter.terms, terms);
      if (first == second) sums.out[1] = nullptr;
      (in[0].stored ? loops_.sum_stored : loops_.sum)(sums);
    }
  }

  // The weights of output `first` come first.
  static void set_weights(const Stencil& stencil, const Strided (&in)[2], int first,
                          const Filter<T>& filter) {
    for (Term<T>& term : std::span(filter.terms, stencil.sources.size()))
      term.weight[0] = term.weight[1] = 0;
    for (const Part& part : stencil.parts) {
      const T gain = static_cast<T>(in[stencil.sources[part.source].phase].gain);
      const T tap = part.tap < 0 ? 1 : filter.taps[part.tap];
      filter.terms[part.source].weight[part.output ^ first] += gain * part.factor * tap;
    }
  }

  const Loops<T>& loops_;
  const Polyphase& form_;
  Stencil interior_;
  std::vector<Stencil> edges_;
};

}  // namespace torchdwt::cpu
