// Nexmark's queries, as bench/nexmark.cc has them. A goroutine makes the events and sends each one
// that the query wants to its key's shard, over a buffered channel.
package main

import "runtime"

const (
	isPerson = iota
	isAuction
	isBid
	second = int64(1e9)
)

type event struct {
	time                                int64
	auction, person, price, group, kind int32
}

func mix(a, b, c int64) uint64 {
	x := uint64(a+1)*0x9e3779b97f4a7c15 + uint64(b)*0xc2b2ae3d27d4eb4f + uint64(c)*0x165667b19e3779f9
	x = (x ^ (x >> 32)) * 0xd6e8feb86659fd93
	return x ^ (x >> 32)
}

func notBelowZero(x int32) int32 {
	if x < 0 {
		return 0
	}
	return x
}

func makeEvent(i int64) event {
	r := mix(i, 0, 0)
	people, place := int32(i/50), int32(i%50)
	bits := func(shift int) int32 { return int32((r >> shift) & 0xffff) }
	e := event{time: i * 10000, price: (100 + bits(0)%100) << (bits(8) % 20), kind: isBid}
	if e.person = people / 100 * 100; r>>62 == 0 {
		e.person = notBelowZero(people + 10 - bits(16)%1010)
	}
	switch last := 3*people + 2; {
	case place == 0:
		e.kind, e.person, e.group = isPerson, people, bits(32)%6
	case place < 4:
		e.kind, e.auction, e.group = isAuction, 3*people+place-1, 10+bits(32)%5
	case (r>>61)&1 != 0:
		e.auction = last / 100 * 100
	default:
		e.auction = notBelowZero(last + 10 - bits(32)%110)
	}
	return e
}

// Gives each shard's result.
func sharded[R any](size int, route func(event) (int32, bool), shard func(<-chan event) R) []R {
	inputs := make([]chan event, runtime.GOMAXPROCS(0))
	done := make(chan R)
	for i := range inputs {
		inputs[i] = make(chan event, 1024)
		go func(in <-chan event) { done <- shard(in) }(inputs[i])
	}
	for i := 0; i < size; i++ {
		e := makeEvent(int64(i))
		if key, wanted := route(e); wanted {
			inputs[mix(int64(key), 0, 0)%uint64(len(inputs))] <- e
		}
	}
	var results []R
	for _, in := range inputs {
		close(in)
		results = append(results, <-done)
	}
	return results
}

func total(sums []uint64) (sum uint64) {
	for _, part := range sums {
		sum += part
	}
	return sum
}

// Joins people with their auctions, within each window of this length.
func joinSellers(size int, length int64, wanted func(event) bool) uint64 {
	route := func(e event) (int32, bool) { return e.person, wanted(e) }
	return total(sharded(size, route, func(in <-chan event) (sum uint64) {
		known, waiting, window := map[int32]bool{}, map[int32][]int32{}, int64(0)
		for e := range in {
			if e.time/length != window {
				known, waiting, window = map[int32]bool{}, map[int32][]int32{}, e.time/length
			}
			if e.kind == isPerson {
				known[e.person] = true
			} else {
				waiting[e.person] = append(waiting[e.person], e.auction)
			}
			if known[e.person] {
				for _, auction := range waiting[e.person] {
					sum += mix(int64(e.person), int64(auction), 0)
				}
				delete(waiting, e.person)
			}
		}
		return sum
	}))
}

// The greatest amount and auction, by window.
type leaders map[int64][2]int32

func (l leaders) offer(window int64, amount, auction int32) {
	if best := l[window]; amount > best[0] || amount == best[0] && auction > best[1] {
		l[window] = [2]int32{amount, auction}
	}
}

func leadersOfBids(size int, shard func(<-chan event) leaders) (sum uint64) {
	all := leaders{}
	route := func(e event) (int32, bool) { return e.auction, e.kind == isBid }
	for _, some := range sharded(size, route, shard) {
		for window, best := range some {
			all.offer(window, best[0], best[1])
		}
	}
	for window, best := range all {
		sum += mix(window, int64(best[0]), int64(best[1]))
	}
	return sum
}

func hotItems(in <-chan event) leaders {
	found, counts, pane := leaders{}, map[int32]*[5]int32{}, int64(0)
	slide := func() {
		pane++
		for auction, c := range counts {
			bids := c[0] + c[1] + c[2] + c[3] + c[4]
			found.offer(pane, bids, auction)
			if c[pane%5] == bids {
				delete(counts, auction)
			}
			c[pane%5] = 0
		}
	}
	for e := range in {
		for e.time/(2*second) > pane {
			slide()
		}
		c := counts[e.auction]
		if c == nil {
			c = new([5]int32)
			counts[e.auction] = c
		}
		c[pane%5]++
	}
	for len(counts) > 0 {
		slide()
	}
	return found
}

func highestBids(in <-chan event) leaders {
	found := leaders{}
	for e := range in {
		found.offer(e.time/(10*second)+1, e.price, e.auction)
	}
	return found
}

func bidderSessions(in <-chan event) (sum uint64) {
	type session struct{ end, bids int64 }
	open, sweep := map[int32]session{}, 10*second
	closeUntil := func(person int32, time int64) {
		if s, found := open[person]; found && s.end <= time {
			sum += mix(int64(person), s.end, s.bids)
			delete(open, person)
		}
	}
	for e := range in {
		for ; e.time >= sweep; sweep += 10 * second {
			for person := range open {
				closeUntil(person, e.time)
			}
		}
		closeUntil(e.person, e.time)
		open[e.person] = session{e.time + 10*second, open[e.person].bids + 1}
	}
	for person := range open {
		closeUntil(person, 1<<62)
	}
	return sum
}

func init() {
	timedWorkloads["nexmark3"] = func(size, _ int) uint64 {
		return joinSellers(size, 1<<62, func(e event) bool {
			return e.kind == isPerson && e.group < 3 || e.kind == isAuction && e.group == 10
		})
	}
	timedWorkloads["nexmark5"] = func(size, _ int) uint64 { return leadersOfBids(size, hotItems) }
	timedWorkloads["nexmark7"] = func(size, _ int) uint64 { return leadersOfBids(size, highestBids) }
	timedWorkloads["nexmark8"] = func(size, _ int) uint64 {
		return joinSellers(size, 10*second, func(e event) bool { return e.kind != isBid })
	}
	timedWorkloads["nexmark11"] = func(size, _ int) uint64 {
		route := func(e event) (int32, bool) { return e.person, e.kind == isBid }
		return total(sharded(size, route, bidderSessions))
	}
}
