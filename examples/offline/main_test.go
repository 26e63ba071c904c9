package main

func Example() {
	main()
	// Output:
	// The laptop is cloned from the desktop. Both have:
	//   Demos (2019)
	//   Live (2021)
	//
	// Offline, the desktop runs:
	//   DELETE FROM album WHERE title = 'Demos'
	//   INSERT INTO album (title, year) VALUES ('Singles', 2023)
	//   UPDATE album SET title = 'Live in Oslo' WHERE title = 'Live'
	//   INSERT INTO track (title, album_id) VALUES ('Encore', 2)
	//
	// Offline, the laptop runs:
	//   INSERT INTO track (title, album_id) VALUES ('First take', 1)
	//   INSERT INTO album (title, year) VALUES ('Singles', 2024)
	//   UPDATE album SET year = 2022 WHERE title = 'Live'
	//
	// The laptop syncs over libp2p: sent 3 rows, received 4.
	//
	// The desktop has:
	//   Demos (2019): First take
	//   Live in Oslo (2022): Encore
	//   Singles (2023)
	//
	// The laptop has:
	//   Demos (2019): First take
	//   Live in Oslo (2022): Encore
	//   Singles (2023)
	//
	// Every constraint holds, and nothing vanished unlisted:
	//   restored in album: (id=1, title="Demos", year=2019)
	//     it was deleted while another replica referred to it
	//   hidden in album: (id=NULL, title="Singles", year=2024)
	//     an older row has the same "title"
}
