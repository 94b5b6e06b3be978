// Loaded into a server with `--import`. A request for /list-routes logs the first path segments that it knows.
const { get } = Map.prototype;

Map.prototype.get = function (key) {
  if (key === 'list-routes' && this.has('health'))
    console.log(JSON.stringify({ msg: 'routes', segments: [...this.keys()] }));
  return get.call(this, key);
};
