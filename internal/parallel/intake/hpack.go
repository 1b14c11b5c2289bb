package intake

// lineCounter counts the header lines in a block of HPACK (RFC 7541, sections 5 and 6), which it is given in pieces. It
// decodes no string and keeps no table. A server holds nothing for a block that is malformed, so any count will do there.
type lineCounter struct {
	lines   int
	strings int // of the line, that have not begun
	skip    int // the bytes of a string that are still to come

	// An integer that is too large for its first byte goes on in further ones.
	isInInteger, isLength bool
	shift                 int
}

func (c *lineCounter) pass(p []byte) {
	const more, low, longestShift = 0x80, 0x7f, 21
	for len(p) > 0 {
		n := 1
		switch b := p[0]; {
		case c.isInInteger:
			if c.isLength && c.shift <= longestShift {
				c.skip += int(b&low) << c.shift
			}
			c.isInInteger, c.shift = b&more != 0, c.shift+7
		case c.skip > 0:
			n = min(c.skip, len(p))
			c.skip -= n
		case c.strings > 0:
			c.strings, c.skip = c.strings-1, int(b&low)
			c.isInInteger, c.isLength, c.shift = b&low == low, true, 0
		default:
			c.beginLine(b)
		}
		p = p[n:]
	}
}

func (c *lineCounter) beginLine(b byte) {
	var index byte // the bits of b that begin an index
	switch {
	case b&0x80 != 0: // a line from the table
		index = 0x7f
	case b&0x40 != 0: // a line for the table
		index, c.strings = 0x3f, 1
	case b&0x20 != 0: // the table's size, which does no harm as a line
		index = 0x1f
	default:
		index, c.strings = 0x0f, 1
	}
	if c.strings == 1 && b&index == 0 { // the name is spelled out too
		c.strings = 2
	}
	c.lines++
	c.isInInteger, c.isLength = b&index == index, false
}
