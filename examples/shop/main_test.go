package main

func Example() {
	main()
	// Output:
	// There are 30 lamps. The till reserves 5 to take to a market.
	//
	// The till is offline, and tokyo is cut off with the rights to 10.
	//   till sells 3
	//   tokyo sells 6
	//   oslo sells 4
	//   lisbon sells 11, and says to try later: the other rights are out of reach
	//
	// The partition heals, and the till gives back what it has not sold.
	//   oslo sells 6, and is sold out
	//
	// After a sync:
	//   lisbon counts 30 sold and 0 left
	//   oslo counts 30 sold and 0 left
	//   tokyo counts 30 sold and 0 left
	//   till counts 30 sold and 0 left
}
