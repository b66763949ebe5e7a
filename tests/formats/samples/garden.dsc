belief network "garden"
node rain {
  name = "Rain; or snow";
  type : discrete [ 2 ] = { "no", "yes" };
}
node arrosé
{
  type : discrete [ 3 ] =
  {
    "never", "once a week", "<5/day"
  };
}
node lawn { type : discrete [ 2 ] = { "dry", "wet" }; }
node owl { type : discrete [ 2 ] = { "away", "home" }; position : (10, 20); }
probability ( rain ) {
   0.75, 0.25;
}
probability ( arrosé | rain ) {
  (0) : 0.2, 0.3, 0.5;
  (1) : 0.5, 0.49999, 0.00001;
}
probability ( lawn | arrosé, rain ) {
  (0, 0) : 1, 0;
  (1, 0) : 0.6, 0.4;
  (2, 0) : 0.3, 0.7;
  (0, 1) : 0.2, 0.8;
  (1, 1) : 0.1, 0.9;
  (2, 1) : 0.1, 0.9;
}
probability ( owl ) {
  default : 0.5, 0.5;
}
