// The Go peer: each workload of the C++ benchmarks, with goroutines and unbuffered channels.
// It prints "VALUE CHECKSUM".
package main

import (
	"fmt"
	"os"
	"runtime"
	"strconv"
	"sync"
	"time"
)

func churn(x uint64, rounds int) uint64 {
	for ; rounds > 0; rounds-- {
		x = (x^(x>>29))*0x9e3779b97f4a7c15 + 1
	}
	return x
}

func count(n int) <-chan uint64 {
	out := make(chan uint64)
	go func() {
		for i := 0; i < n; i++ {
			out <- uint64(i)
		}
		close(out)
	}()
	return out
}

func sum(in <-chan uint64) (total uint64) {
	for x := range in {
		total += x
	}
	return total
}

func pingPong(rounds, _ int) (x uint64) {
	there, back := make(chan uint64), make(chan uint64)
	go func() {
		for y := range there {
			back <- y + 1
		}
	}()
	for i := 0; i < rounds; i++ {
		there <- x
		x = <-back
	}
	return x
}

func chain(items, stages int) uint64 {
	last := count(items)
	for i := 0; i < stages; i++ {
		in, out := last, make(chan uint64)
		go func() {
			for x := range in {
				out <- x + 1
			}
			close(out)
		}()
		last = out
	}
	return sum(last)
}

func sieve(primes, _ int) (total uint64) {
	numbers := make(chan uint32)
	go func() {
		for i := uint32(2); ; i++ {
			numbers <- i
		}
	}()
	last := numbers
	for i := 0; i < primes; i++ {
		in, out, prime := last, make(chan uint32), <-last
		total += uint64(prime)
		go func() {
			for {
				if x := <-in; x%prime != 0 {
					out <- x
				}
			}
		}()
		last = out
	}
	return total
}

func skynetNode(first, size uint64, parent chan<- uint64) {
	if size == 1 {
		parent <- first
		return
	}
	children := make(chan uint64)
	for i := uint64(0); i < 10; i++ {
		go skynetNode(first+i*size/10, size/10, children)
	}
	var total uint64
	for i := 0; i < 10; i++ {
		total += <-children
	}
	parent <- total
}

func skynet(leaves, _ int) uint64 {
	result := make(chan uint64)
	go skynetNode(0, uint64(leaves), result)
	return <-result
}

func fanOut(items, rounds int) uint64 {
	in, out := count(items), make(chan uint64)
	var workers sync.WaitGroup
	for i := 0; i < 8; i++ {
		workers.Add(1)
		go func() {
			for x := range in {
				out <- churn(x, rounds)
			}
			workers.Done()
		}()
	}
	go func() {
		workers.Wait()
		close(out)
	}()
	return sum(out)
}

func twoWaySelect(items, _ int) (total uint64) {
	a, b := make(chan uint64), make(chan uint64)
	for _, out := range []chan uint64{a, b} {
		go func(out chan<- uint64) {
			for i := 0; i < items/2; i++ {
				out <- uint64(i)
			}
		}(out)
	}
	for i := 0; i < items; i++ {
		select {
		case x := <-a:
			total += x
		case x := <-b:
			total += x
		}
	}
	return total
}

func residentBytes() (resident int) {
	text, _ := os.ReadFile("/proc/self/statm")
	var size int
	fmt.Sscan(string(text), &size, &resident)
	return resident * os.Getpagesize()
}

func waiting(fibres int) {
	before := residentBytes()
	channels := make([]chan uint64, fibres)
	var started sync.WaitGroup
	started.Add(fibres)
	for i := range channels {
		channels[i] = make(chan uint64)
		go func(in <-chan uint64) {
			started.Done()
			<-in
		}(channels[i])
	}
	started.Wait()
	fmt.Println(residentBytes()-before, runtime.NumGoroutine()-1)
	runtime.KeepAlive(channels)
}

var timedWorkloads = map[string]func(size, work int) uint64{
	"pingpong": pingPong,
	"chain":    chain,
	"sieve":    sieve,
	"skynet":   skynet,
	"fanout":   fanOut,
	"select":   twoWaySelect,
}

// Those that do not just print the time that they took.
var otherWorkloads = map[string]func(size int){"waiting": waiting}

func main() {
	size, _ := strconv.Atoi(os.Args[2])
	if run, found := otherWorkloads[os.Args[1]]; found {
		run(size)
		return
	}
	work, _ := strconv.Atoi(os.Args[3])
	start := time.Now()
	checksum := timedWorkloads[os.Args[1]](size, work)
	fmt.Println(time.Since(start).Nanoseconds(), checksum)
}
