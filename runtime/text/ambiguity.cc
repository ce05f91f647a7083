// Two readings of one text, and what sets them apart.
#include <algorithm>
#include <iterator>
#include <map>
#include <numeric>
#include <tuple>

#include "runtime/text/engine.h"
#include "runtime/text/spans.h"

namespace weft::internal {
namespace {

std::size_t first_difference(const std::vector<Bracket>& one, const std::vector<Bracket>& other) {
  const auto [left, right] = std::ranges::mismatch(one, other);
  if (left == one.end()) return right->position;
  return right == other.end() ? left->position : std::min(left->position, right->position);
}

std::vector<text::Span> spans_at(const Parse& parse, std::size_t offset) {
  std::vector<text::Span> found;
  std::ranges::copy_if(parse.spans, std::back_inserter(found), [offset](const text::Span& span) {
    return span.begin <= offset && offset <= span.end;
  });
  return found;
}

// Takes from `spans` one for each of `others` that is the same, and gives what it took.
std::vector<text::Span> take_shared(std::vector<text::Span>& spans,
                                    const std::vector<text::Span>& others) {
  std::map<std::tuple<std::size_t, std::size_t, std::size_t>, int> counts;
  for (const text::Span& span : others) ++counts[{span.capture, span.begin, span.end}];
  std::vector<text::Span> shared;
  std::vector<text::Span> own;
  for (const text::Span& span : spans) {
    (counts[{span.capture, span.begin, span.end}]-- > 0 ? shared : own).push_back(span);
  }
  spans = std::move(own);
  return shared;
}

}  // namespace

std::optional<text::Ambiguity> Engine::find_ambiguity(std::string_view text) const {
  if (!matches(text)) refuse(text);
  std::call_once(made_complete_, [this] {
    std::vector<NodeId> all(table_.size());
    std::iota(all.begin(), all.end(), 0);
    complete_ = make_program(table_, start_, alphabet_, all);
  });
  std::vector<bool> watched(table_.size(), captures_.empty());
  for (const NodeId rule : captures_) watched[rule] = true;
  const text::Buffer buffer = text::Buffer::borrow(text);
  Parse chosen(/*nested=*/true);
  Parse other(/*nested=*/true);
  find_parse(complete_, buffer, budget_, chosen);
  const std::vector<Bracket> known = brackets_of(chosen, watched);
  if (!find_other_parse(complete_, buffer, budget_, watched, known, other)) return std::nullopt;

  const std::size_t offset = first_difference(known, brackets_of(other, watched));
  std::vector<text::Span> first = spans_at(chosen, offset);
  std::vector<text::Span> second = spans_at(other, offset);
  const std::vector<text::Span> shared = take_shared(first, second);
  take_shared(second, shared);
  const auto part = [this](const text::Span& span) {
    return text::Ambiguity::Part{table_[span.capture].name, span.begin, span.end};
  };
  text::Ambiguity found{offset, part(shared.front()), {}, {}};
  for (const text::Span& span : shared) {
    const auto inside = [&](const text::Span& it) {
      return span.begin <= it.begin && it.end <= span.end;
    };
    if (std::ranges::all_of(first, inside) && std::ranges::all_of(second, inside))
      found.within = part(span);
  }
  std::ranges::transform(first, std::back_inserter(found.chosen), part);
  std::ranges::transform(second, std::back_inserter(found.other), part);
  return found;
}

}  // namespace weft::internal
