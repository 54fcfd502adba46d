package plan

// A table is the joint distribution of two counts: how many nodes of one draw
// are up, by row, and how many of another, by column. The last column may stand
// for that many or more. The zero value is an empty sum.
type table struct {
	rows, columns int
	cells         []float64
}

// minChance is the least probability that is kept, since subnormal arithmetic is slow.
const minChance = 1e-300

func flush(chance float64) float64 {
	if chance < minChance {
		return 0
	}
	return chance
}

func newTable(rows, columns int) table { return table{rows, columns, make([]float64, rows*columns)} }

// noNodes returns the table of two empty draws, with a weight.
func noNodes(weight float64) table { return table{1, 1, []float64{weight}} }

func (t table) row(a int) []float64 { return t.cells[a*t.columns : (a+1)*t.columns] }

// below returns the probability that either count is below its bound.
func (t table) below(first, second int) float64 {
	sum := 0.0
	for a := range t.rows {
		row := t.row(a)
		if a >= first {
			row = row[:min(second, len(row))]
		}
		for _, chance := range row {
			sum += chance
		}
	}
	return min(sum, 1)
}

// plus returns the table of the sums of independent counts. The second count stops at enough.
func (t table) plus(other table, enough int) (sum table) {
	sum.addSum(t, other, 1, enough)
	return sum
}

// addSum adds x.plus(y, enough) to t, with a weight.
func (t *table) addSum(x, y table, weight float64, enough int) {
	if t.cells == nil {
		*t = newTable(x.rows+y.rows-1, min(x.columns+y.columns-1, enough+1))
	}
	if len(x.cells) < len(y.cells) {
		x, y = y, x // the inner loops take the larger
	}
	for ay := range y.rows {
		for by, py := range y.row(ay) {
			py *= weight
			if py < minChance {
				continue
			}
			for ax := range x.rows {
				addRow(t.row(ax + ay)[by:], x.row(ax), py)
			}
		}
	}
}

// addRow adds from to to, with a weight. What does not fit goes to the last cell.
func addRow(to, from []float64, weight float64) {
	least := minChance / weight
	fit := min(len(to), len(from))
	head := to[:fit]
	for i, chance := range from[:fit] {
		if chance > least {
			head[i] += chance * weight
		}
	}
	rest := 0.0
	for _, chance := range from[fit:] {
		rest += chance
	}
	if rest > least {
		to[len(to)-1] += rest * weight
	}
}
