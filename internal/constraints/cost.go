package constraints

import (
	"time"

	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
)

const (
	// maxCost is the work, in CEL's units, that the constraints of one write may take.
	maxCost = 1_000_000
	// maxTime ends a loop whose work no call accounts for, such as indexing with a long key.
	maxTime = 5 * time.Second

	bytesPerUnit = 10 // as in CEL's own costs
)

// sizeCosts charges calls by the size of their arguments. CEL charges one unit for a call on values
// of unknown type, as next and prev are, so next.all(x, x in next) would be quadratic for free.
type sizeCosts struct{}

// CallCost gives nil for a call that CEL prices well.
func (sizeCosts) CallCost(function, overload string, args []ref.Val, _ ref.Val) *uint64 {
	cost := uint64(1)
	switch {
	case function == operators.In && args[1].Type() == types.ListType:
		cost = weight(args[1])
	case function == operators.Equals || function == operators.NotEquals:
		if args[0].Type() == args[1].Type() {
			cost = max(weight(args[0]), weight(args[1]))
		}
	case overload == "" || function == overloads.Size:
		for _, arg := range args {
			cost += textWeight(arg)
		}
	default:
		return nil
	}
	return &cost
}

// weight is the cost of reading all of a value. It stops counting past maxCost.
func weight(value ref.Val) uint64 {
	total := 1 + textWeight(value)
	container, ok := value.(traits.Iterable)
	if !ok {
		return total
	}
	for item := range contents(container) {
		if total += weight(item); total > maxCost {
			break
		}
		if object, ok := value.(traits.Mapper); ok {
			total += weight(object.Get(item))
		}
	}
	return total
}

func textWeight(value ref.Val) uint64 {
	text, _ := value.(types.String)
	return uint64(len(text) / bytesPerUnit)
}
