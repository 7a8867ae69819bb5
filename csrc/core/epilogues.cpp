#include "core/epilogues.h"

#include <algorithm>

#include "core/layout.h"

namespace torchdwt {
namespace {

// Whether it is target = operation(target, input), with an input that no stage changes.
bool only_changes_its_target(const Assignment& assignment, const Dataflow& flow) {
  if (assignment.operation.reduction != Reduction::none || assignment.operands.size() != 2) {
    return false;
  }
  const int input = assignment.operands[1].view.buffer;
  return assignment.operands[0] == Operand{assignment.target} && !flow.is_temporary(input) &&
         !flow.buffers[input].written;
}

// The last of these stages that uses the buffer, if that is an analysis.
Level* last_analysis_of(int buffer, std::span<Stage> stages) {
  for (auto stage = stages.rbegin(); stage != stages.rend(); ++stage) {
    bool uses = false;
    for_each_view(*stage, [&](const View& view, bool) { uses |= view.buffer == buffer; });
    if (!uses) continue;
    Level* level = std::get_if<Level>(&*stage);
    return level && level->action == Action::analysis ? level : nullptr;
  }
  return nullptr;
}

// Returns whether one of the stages `before` it now does the assignment.
bool move_back(const Assignment& assignment, std::span<Stage> before, const Dataflow& flow,
               const Backend& backend) {
  if (!only_changes_its_target(assignment, flow)) return false;
  Level* const level = last_analysis_of(assignment.target.buffer, before);
  if (!level) return false;
  const Operand& operand = assignment.operands[1];
  const auto band = std::ranges::find(level->bands, assignment.target, &Band::view);
  const auto varies = [&](int dim) { return at(operand.view.slices, dim).step != 0; };
  if (band == level->bands.end() || std::ranges::any_of(level->dims, varies)) return false;

  // The bands share one epilogue, so its operand keeps a single place along the level's dims.
  Epilogue<Operand> epilogue{assignment.operation, operand, 1 << band->index};
  for (const int dim : level->dims) at(epilogue.operand.view.slices, dim).size = 1;
  if (const auto& other = level->epilogue) {
    const bool alike = other->operation == epilogue.operation && other->operand == epilogue.operand;
    if (!alike || other->bands & epilogue.bands) return false;
    epilogue.bands |= other->bands;
  }
  Level trial = *level;
  trial.epilogue = epilogue;
  if (!backend.takes_epilogue(make_pass(trial, flow))) return false;
  level->epilogue = epilogue;
  return true;
}

}  // namespace

void make_epilogues(Dataflow& flow, const Backend& backend) {
  if (flow.complex) return;  // a pass takes the two parts of a number for entries of its batch
  for (size_t k = 0; k < flow.stages.size(); ++k) {
    Pointwise* const assignments = std::get_if<Pointwise>(&flow.stages[k]);
    if (!assignments) continue;
    std::erase_if(*assignments, [&](const Assignment& one) {
      return move_back(one, std::span(flow.stages).first(k), flow, backend);
    });
    if (assignments->empty()) flow.stages.erase(flow.stages.begin() + k--);
  }
}

}  // namespace torchdwt
